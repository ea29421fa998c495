"""A broker from deploy/, auctioneers and providers, each a process, and a consumer in this one."""

import asyncio
import os
import random
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

import hedgebid
from tests.compat import release
from tests.support.brokers import Nats
from tests.support.outside import ROOT
from tests.support.postgres import Postgres
from tests.support.processes import Processes

TERMS = {"value": 10, "deadline": 30, "max_price": 1}
PAYLOAD = "x" * 100


def cpu_seconds(pid):
    """Of a process and its children."""
    process = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))


class Auctioneer:
    def __init__(self, process):
        self.process = process
        self._http = process.wait_for(r"http://[\d.:]+")[0]

    def metrics(self):
        """A function of a name and labels, which gives the sum of those series as of now."""
        text = httpx.get(f"{self._http}/metrics", trust_env=False, timeout=30).text
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        return lambda name, **labels: sum(
            sample.value
            for sample in samples
            if sample.name == f"hedgebid_{name}" and labels.items() <= sample.labels.items()
        )

    def metric(self, name, **labels):
        return self.metrics()(name, **labels)


class Rig:
    def __init__(self, broker, processes, package):
        self.broker, self.processes = broker, processes
        self.database = processes.env["HEDGEBID_DATABASE_URL"]
        self.pids = {"consumer": os.getpid(), "broker": broker.processes[0].pid}
        self._package = package

    def auctioneer(self, name="east"):
        env = self.broker.env("auctioneer")
        process = self.processes.hedgebid("auctioneer", "--name", name, env=env)
        self.pids["auctioneer"] = process.pid
        return Auctioneer(process)

    def module(self, name, *arguments, **options):
        command = sys.executable, "-m", f"benchmarks.load.{name}"
        return self.processes.start(*command, *arguments, **options)

    def providers(self, count, *flags, prefix="p"):
        """All in one process. `flags` are those of providers.py."""
        names = [f"{prefix}{number}" for number in range(count)]
        if new := [name for name in names if name not in self.broker.accounts.read()]:
            self.broker.add(new, "provider")
        urls = {"URLS": " ".join(self.broker.url_for(name) for name in names)}
        process = self.module("providers", *flags, env=urls)
        self.pids["providers"] = process.pid
        return process

    def consumer(self, name="consumer"):
        return self._package.Consumer(url=self.broker.url_for(name))

    def cpu(self):
        """The seconds that each party has used so far."""
        used = {name: cpu_seconds(pid) for name, pid in self.pids.items() if name != "consumer"}
        return used | {"consumer": time.process_time()}


@contextmanager
def rig(*, postgres=False, released=False, **settings):
    """With `released`, every party is the last release."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = f"sqlite:///{folder / 'market.db'}"
        if postgres:
            database = stack.enter_context(Postgres(durable=True)).url
        env = {f"HEDGEBID_{name.upper()}": str(value) for name, value in settings.items()}
        if released:
            env |= release.installed() | {"NUMBA_DISABLE_JIT": "0"}
            env["PYTHONPATH"] += os.pathsep + os.fspath(ROOT)
        broker = stack.enter_context(Nats(folder))
        processes = stack.enter_context(Processes(folder, HEDGEBID_DATABASE_URL=database, **env))
        yield Rig(broker, processes, release.released("hedgebid") if released else hedgebid)


async def ask(consumer, skill="work", payload=PAYLOAD, **terms):
    outcome = await consumer.outsource(skill, payload, **TERMS | terms)
    assert outcome.result == payload, outcome
    return outcome


def asker(consumer, *, varied):
    """A job that asks for one task. If `varied`, no two have one value, deadline and size."""
    draws = random.Random(1)

    def job():
        if not varied:
            return ask(consumer)
        value, deadline = draws.uniform(5, 50), draws.uniform(5, 60)
        return ask(consumer, payload="x" * draws.randint(10, 1000), value=value, deadline=deadline)

    return job


async def seconds_each(job, times):
    """Runs `job` so many times, one after another."""
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        await job()
        seconds.append(time.perf_counter() - began)
    return seconds


async def repeat_for(seconds, jobs):
    """Repeats all the jobs side by side. Returns how many ended, and the seconds that it took."""
    began, done = time.perf_counter(), 0

    async def repeat(job):
        nonlocal done
        while time.perf_counter() < began + seconds:
            await job()
            done += 1

    await asyncio.gather(*map(repeat, jobs))
    return done, time.perf_counter() - began
