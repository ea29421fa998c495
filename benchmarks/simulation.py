"""Simulated tasks per second of CPU time, through the real auctioneer and five real providers.

python -m benchmarks.simulation [--tasks N] [--rounds N] [--profile]

Other work on the machine inflates even CPU time, so the best round is shown beside the median.
"""

import argparse
import asyncio
import cProfile
import pstats
import random
import time
from statistics import median

from hedgebid.testing import Market

MEDIANS = {"a": 0.6, "b": 1.0, "c": 1.5, "d": 0.8, "e": 2.0}
SIGMA = 0.8
WARM_UP = 50
CASES = {
    "declared durations, 50 at once": {"learn": False, "at_once": 50},
    "declared durations, one by one": {"learn": False, "at_once": 1},
    "learned durations, 50 at once": {"learn": True, "at_once": 50},
    "learned durations, one by one": {"learn": True, "at_once": 1},
}


async def measure(tasks, profiler, *, learn, at_once):
    """Tasks per second, and messages per task."""
    rng = random.Random(0)
    async with Market(settings={"learn": learn}) as market:
        for name, typical in MEDIANS.items():
            await market.provider(
                name,
                "ocr",
                cost=lambda _: rng.random(),
                declares={"kind": "lognormal", "median": typical, "sigma": SIGMA},
                duration=lambda _, typical=typical: typical * rng.lognormvariate(0, SIGMA),
                concurrency=100,
            )
        consumer = await market.consumer()

        async def run(count):
            terms = {"value": 10, "deadline": 4, "max_price": 1, "concurrency": at_once}
            return [outcome async for outcome in consumer.map("ocr", range(count), **terms)]

        await run(WARM_UP)
        if profiler:
            profiler.enable()
        began, sent = time.process_time(), len(market.transcript)
        outcomes = await run(tasks)
        seconds = time.process_time() - began
        if profiler:
            profiler.disable()
        assert sum(outcome.status == "completed" for outcome in outcomes) > tasks / 2
        return tasks / seconds, (len(market.transcript) - sent) / tasks


async def bare_turns(count=30_000):
    """The baseline: empty turns of the event loop per second."""
    began = time.process_time()
    for _ in range(count):
        await asyncio.sleep(0)
    return count / (time.process_time() - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=300, help="for each round")
    parser.add_argument("--rounds", type=int, default=5, help="for each case")
    parser.add_argument("--profile", action="store_true", help="show where the time goes")
    arguments = parser.parse_args()
    print(f"{'tasks/s':32}{'median':>8}{'best':>6}{'messages/task':>15}{'empty turns/task':>18}")
    for name, case in CASES.items():
        profiler = cProfile.Profile() if arguments.profile else None
        rates, costs = [], []
        for _ in range(arguments.rounds):
            rate, messages = asyncio.run(measure(arguments.tasks, profiler, **case))
            rates.append(rate)
            costs.append(asyncio.run(bare_turns()) / rate)
        print(
            f"{name:32}{median(rates):8.0f}{max(rates):6.0f}{messages:15.1f}{median(costs):18.0f}"
        )
        if profiler:
            pstats.Stats(profiler).strip_dirs().sort_stats("cumulative").print_stats(60)


if __name__ == "__main__":
    main()
