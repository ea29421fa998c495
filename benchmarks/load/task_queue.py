"""The baseline: Celery on Redis as they come, which syncs no write."""

import os
import sys
import tempfile
import time
from collections import deque
from contextlib import contextmanager
from pathlib import Path

from celery import Celery

from hedgebid_broker.embedded.ports import free_port
from tests.support.outside import program
from tests.support.processes import Processes

app = Celery(broker=os.environ.get("REDIS"), backend=os.environ.get("REDIS"))


@app.task(name="work")
def work(payload):
    return payload


@app.task(name="sleep", bind=True, max_retries=None)
def sleep(task, seconds_by_worker, deadline, retry_after):
    """Returns the time at which it ended, or None. It stops by itself, as a time limit would."""
    needs, left = seconds_by_worker[int(os.environ["WORKER"])], deadline - time.time()
    time.sleep(max(0, min(needs, left, retry_after)))
    if needs <= min(left, retry_after):
        return time.time()
    if retry_after < left:
        raise task.retry(countdown=0)
    return None


class TaskQueue:
    def __init__(self, client):
        self.client = client

    async def ask(self, payload):
        assert self.client.send_task("work", [payload]).get(timeout=60) == payload

    def repeat_for(self, seconds, payload, in_flight):
        """Like the rig's `repeat_for`. One thread keeps the tasks in flight."""
        began, done, pending = time.perf_counter(), 0, deque()
        while (sending := time.perf_counter() < began + seconds) or pending:
            while sending and len(pending) < in_flight:
                pending.append(self.client.send_task("work", [payload]))
            assert pending.popleft().get(timeout=60) == payload
            done += 1
        return done, time.perf_counter() - began


@contextmanager
def task_queue(workers=1, *flags):
    """`flags` are for each `celery worker`."""
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        port = free_port("127.0.0.1")
        options = "--bind", "127.0.0.1", "--port", port, "--dir", folder
        processes.start(program("redis-server"), *options, ready="Ready to accept")
        url = f"redis://127.0.0.1:{port}"
        command = sys.executable, "-m", "celery", "--app", __name__, "worker", *flags
        for worker in range(workers):
            env = {"REDIS": url, "WORKER": str(worker)}
            processes.start(*command, "--hostname", f"w{worker}", env=env, ready=None)
        with Celery(broker=url, backend=url) as client:
            for _ in range(120):
                if len(client.control.ping(timeout=0.5, limit=workers)) == workers:
                    break
            else:
                raise TimeoutError("Celery's workers did not start")
            yield TaskQueue(client)
