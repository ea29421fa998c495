"""Neighbours: a small task while another skill's auctions of 100 providers are being solved."""

import asyncio
import itertools
from statistics import median

from benchmarks.load.rig import ask, asker, rig, seconds_each

TURNS, TASKS_IN_A_TURN = 5, 100


async def keep_solving(consumer, stop):
    # No two have one value, so none can reuse a plan.
    for number in itertools.count():
        if stop.is_set():
            return
        await ask(consumer, "hard", value=1000 + 7 * number, deadline=10 + number / 7)


async def main():
    with rig(learn=False) as market:
        auctioneer = market.auctioneer()
        market.providers(10, "--standing")
        market.providers(100, "--standing", "--hard", "--skills", "hard", prefix="h")
        alone, beside = [], []
        async with market.consumer() as consumer:
            job = asker(consumer, varied=True)
            await seconds_each(job, TASKS_IN_A_TURN)
            for _ in range(TURNS):
                alone += await seconds_each(job, TASKS_IN_A_TURN)
                stop = asyncio.Event()
                solving = asyncio.gather(*(keep_solving(consumer, stop) for _ in range(2)))
                beside += await seconds_each(job, TASKS_IN_A_TURN)
                stop.set()
                await solving
        hard = auctioneer.metric("tasks_total", skill="hard")
        solve = auctioneer.metric("solve_duration_seconds_sum") / hard
    print(f"  {hard:.0f} large auctions took {1000 * solve:.0f} ms each to solve")
    print(
        f"  the small task takes {1000 * median(alone):.2f} ms alone, and "
        f"{median(beside) / median(alone):.2f} times that beside them"
    )
