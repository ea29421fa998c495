"""Timing: 1,000 tasks in flight, whose backups fall due while they run.

The baseline is the same promise kept with no market: a timer, then one write that is synced.
"""

import asyncio
import os
import random
import tempfile
import time

from benchmarks.load.rig import PAYLOAD, TERMS, rig

IN_FLIGHT = 1000
MEDIAN = 8.0  # of the work, in seconds, at which about 100 tasks begin and end each second
SECONDS = 20
LIMITS = "0.005", "0.01", "0.025"


async def keep_asking(consumer, number, varied):
    draws, terms = random.Random(number), TERMS | {"deadline": 3 * MEDIAN}
    await asyncio.sleep(2 * MEDIAN * number / IN_FLIGHT)
    while True:
        if varied:
            terms |= {"value": draws.uniform(5, 50), "deadline": draws.uniform(2, 4) * MEDIAN}
        await consumer.outsource("work", PAYLOAD, **terms)


def bare_lateness(seconds):
    lateness, ends = [], time.monotonic() + seconds
    with tempfile.TemporaryFile(buffering=0) as file:
        while (due := time.monotonic() + 0.05) < ends:
            time.sleep(0.05)
            file.write(bytes(4096))
            os.fdatasync(file.fileno())
            lateness.append(time.monotonic() - due)
    return lateness


def counts(metrics, kind):
    name = f"{kind}_lateness_seconds_bucket"
    return [metrics(name, le=limit) for limit in (*LIMITS, "+Inf")]


def report(name, within, total):
    shares = (
        f"{n / total:.2%} within {1000 * float(s):g} ms"
        for n, s in zip(within, LIMITS, strict=True)
    )
    print(f"  {total:5.0f} {name}: {', '.join(shares)}")


async def measure(name, flags, *, varied=False):
    with rig() as market:
        auctioneer = market.auctioneer()
        market.providers(5, *flags, "--median", MEDIAN)
        async with market.consumer() as consumer, asyncio.TaskGroup() as group:
            askers = [
                group.create_task(keep_asking(consumer, number, varied))
                for number in range(IN_FLIGHT)
            ]
            await asyncio.sleep(3 * MEDIAN)
            before = await asyncio.to_thread(auctioneer.metrics)
            bare = await asyncio.to_thread(bare_lateness, SECONDS)
            after = await asyncio.to_thread(auctioneer.metrics)
            rate = (after("tasks_total") - before("tasks_total")) / SECONDS
            in_flight = after("tasks_in_flight")
            print(f"  5 {name}: {in_flight:.0f} in flight, {rate:.0f} ending a second")
            for asker in askers:
                asker.cancel()
    for kind in ("hire", "cancel"):
        pairs = zip(counts(before, kind), counts(after, kind), strict=True)
        *within, total = (last - first for first, last in pairs)
        report(f"{kind}s", within, total)
    report("bare timers", [sum(s <= float(limit) for s in bare) for limit in LIMITS], len(bare))


async def main():
    await measure("standing bids", ["--standing"])
    await measure("standing bids, varied tasks", ["--standing"], varied=True)
    await measure("called providers", [])
