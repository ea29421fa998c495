"""The same instant job on Celery and Redis, as they come: one worker, and no fsync."""

import os
import sys
from contextlib import contextmanager

from celery import Celery

from hedgebid_broker.embedded.ports import free_port
from tests.support.outside import program

app = Celery(broker=os.environ.get("REDIS"), backend=os.environ.get("REDIS"))


@app.task(name="work")
def work(payload):
    return payload


@contextmanager
def celery_job(processes, payload):
    port = free_port("127.0.0.1")
    options = "--bind", "127.0.0.1", "--port", port, "--save", ""
    redis = processes.start(program("redis-server"), *options, ready="Ready to accept")
    url = f"redis://127.0.0.1:{port}"
    worker = processes.start(
        *(sys.executable, "-m", "celery", "--app", __name__, "worker", "--loglevel", "info"),
        env={"REDIS": url},
        on="stderr",
    )
    with Celery(broker=url, backend=url) as client:

        async def job():
            assert client.send_task("work", [payload]).get(timeout=30) == payload

        yield job
    worker.kill()
    redis.kill()
