"""Fleet: "stalls" in real time, 50 times as fast, with a process for each worker, beside Celery."""

import asyncio
import json
import math
import os
import sys
import time

from benchmarks.fleet import TERMS, cost_of, load_fleets
from benchmarks.load.rig import rig
from benchmarks.load.task_queue import task_queue
from hedgebid import Provider

FLEET, TASKS, SEED, SCALE = "stalls", 400, 1, 0.02
# One task at a time, and none taken ahead of its turn.
ONE_PLACE = "--concurrency", 1, "--prefetch-multiplier", 1, "--disable-prefetch"


def serve(worker, median):
    provider = Provider(f"w{worker}", url=os.environ["URL"], concurrency=1)

    @provider.skill("job", cost=cost_of(worker), duration=median)
    async def work(seconds_by_worker: list[float]) -> None:
        await asyncio.sleep(seconds_by_worker[worker])

    provider.run()


async def on_hedgebid(medians, tasks, deadline):
    async def ask(consumer, at, seconds_by_worker):
        await asyncio.sleep(at)
        began = time.perf_counter()
        outcome = await consumer.outsource("job", seconds_by_worker, deadline=deadline, **TERMS)
        return time.perf_counter() - began if outcome.status == "completed" else math.inf

    with rig() as market:
        market.auctioneer()
        market.broker.add([f"w{worker}" for worker in range(len(medians))], "provider")
        for worker, median in enumerate(medians):
            env = {"URL": market.broker.url_for(f"w{worker}")}
            market.module("fleet", worker, median, env=env, on="stderr")
        async with market.consumer() as consumer:
            return await asyncio.gather(*(ask(consumer, *task) for task in tasks))


def on_celery(workers, tasks, deadline, retry_after):
    with task_queue(workers, *ONE_PLACE) as queue:
        began, sent = time.time(), []
        for at, seconds_by_worker in tasks:
            time.sleep(max(0.0, began + at - time.time()))
            arguments = seconds_by_worker, (now := time.time()) + deadline, retry_after
            sent.append((now, queue.client.send_task("sleep", arguments)))
        return [(result.get(timeout=60) or math.inf) - at for at, result in sent]


async def main():
    shared = load_fleets()
    fleet, deadline = shared.FLEETS[FLEET], SCALE * shared.DEADLINE
    arrivals, durations = shared.draw(fleet, TASKS, SEED)
    tasks = [
        (SCALE * at, [SCALE * s for s in each])
        for at, each in zip(arrivals, durations, strict=True)
    ]
    medians = [SCALE * median for median in fleet.medians]
    overdue = medians[0] * math.exp(1.645 * fleet.sigma)
    runs = {
        "Celery": on_celery(len(medians), tasks, deadline, deadline),
        "Celery, retrying at the 95th percentile": on_celery(
            len(medians), tasks, deadline, overdue
        ),
        "hedgebid": await on_hedgebid(medians, tasks, deadline),
    }
    for name, took in runs.items():
        share, median = shared.summary([seconds / SCALE for seconds in took])
        print(f"  {name}: {share:.1%} on time, median {SCALE * median:.3f} s")


if __name__ == "__main__":
    serve(*map(json.loads, sys.argv[1:]))
