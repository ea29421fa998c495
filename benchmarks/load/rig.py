"""A broker from deploy/, auctioneers and providers, each a process, and a consumer in this one."""

import asyncio
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from hedgebid import Consumer
from tests.support.brokers import Nats
from tests.support.postgres import Postgres
from tests.support.processes import Processes

TERMS = {"value": 10, "deadline": 30, "max_price": 1}
PAYLOAD = "x" * 100


class Auctioneer:
    def __init__(self, process):
        self.process = process
        self._http = process.wait_for(r"http://[\d.:]+")[0]

    def metric(self, name, **labels):
        text = httpx.get(f"{self._http}/metrics", trust_env=False, timeout=30).text
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == f"hedgebid_{name}" and labels.items() <= sample.labels.items()
        )

    def cpu(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])


class Rig:
    def __init__(self, broker, processes):
        self.broker, self.processes = broker, processes
        self.database = processes.env["HEDGEBID_DATABASE_URL"]

    def auctioneer(self, name="east"):
        env = self.broker.env("auctioneer")
        return Auctioneer(self.processes.hedgebid("auctioneer", "--name", name, env=env))

    def module(self, name, *arguments, **options):
        command = sys.executable, "-m", f"benchmarks.load.{name}"
        return self.processes.start(*command, *arguments, **options)

    def providers(self, count, skills=("work",), median=0):
        """All in one process. With no median their work is instant."""
        names = [f"p{number}" for number in range(count)]
        if new := [name for name in names if name not in self.broker.accounts.read()]:
            self.broker.add(new, "provider")
        urls = {"URLS": " ".join(self.broker.url_for(name) for name in names)}
        return self.module("providers", median, *skills, env=urls)

    def consumer(self, name="consumer"):
        return Consumer(url=self.broker.url_for(name))


@contextmanager
def rig(*, postgres=False, **settings):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = f"sqlite:///{folder / 'market.db'}"
        if postgres:
            database = stack.enter_context(Postgres(durable=True)).url
        env = {f"HEDGEBID_{name.upper()}": str(value) for name, value in settings.items()}
        broker = stack.enter_context(Nats(folder))
        processes = stack.enter_context(Processes(folder, HEDGEBID_DATABASE_URL=database, **env))
        yield Rig(broker, processes)


async def ask(consumer, skill="work", **terms):
    outcome = await consumer.outsource(skill, PAYLOAD, **TERMS | terms)
    assert outcome.result == PAYLOAD, outcome
    return outcome


async def seconds_each(job, times):
    """Runs `job` so many times, one after another."""
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        await job()
        seconds.append(time.perf_counter() - began)
    return seconds


async def rate_of(jobs, seconds):
    """Repeats all the jobs side by side, and returns how many ended in a second."""
    began, done = time.perf_counter(), 0

    async def repeat(job):
        nonlocal done
        while time.perf_counter() < began + seconds:
            await job()
            done += 1

    await asyncio.gather(*map(repeat, jobs))
    return done / (time.perf_counter() - began)
