"""Simulated tasks for each second of CPU time in the test kit, beside the last release's.

python -m benchmarks.simulation [--tasks N] [--rounds N] [--profile]

Five real providers serve tasks through the real auctioneer, solver and store. The release comes
from the git history and runs the same script in a process of its own, round about. Its first
start compiles its solver, which is not counted.
"""

import argparse
import asyncio
import cProfile
import gc
import json
import os
import pstats
import random
import subprocess
import sys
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
# The release has no standing bids, so it answers calls with the same fixed costs.
BIDS = {
    "a new cost for each call": {},
    "fixed costs, called": {"fixed": True},
    "fixed costs, standing": {"fixed": True, "standing": True},
}


async def measure(tasks, profiler=None, *, learn, at_once, fixed=False, **standing):
    """Tasks for each CPU second."""
    rng = random.Random(0)
    async with Market(settings={"learn": learn}) as market:
        for name, typical in MEDIANS.items():
            await market.provider(
                name,
                "ocr",
                cost=0.3 / typical if fixed else lambda _: rng.random(),
                declares={"kind": "lognormal", "median": typical, "sigma": SIGMA},
                duration=lambda _, typical=typical: typical * rng.lognormvariate(0, SIGMA),
                concurrency=100,
                **standing,
            )
        consumer = await market.consumer()

        async def run(count):
            terms = {"value": 10, "deadline": 4, "max_price": 1, "concurrency": at_once}
            return [outcome async for outcome in consumer.map("ocr", range(count), **terms)]

        await run(WARM_UP)
        gc.collect()  # so that no round pays for an earlier market's garbage
        if profiler:
            profiler.enable()
        began = time.process_time()
        outcomes = await run(tasks)
        seconds = time.process_time() - began
        if profiler:
            profiler.disable()
        assert sum(outcome.status == "completed" for outcome in outcomes) > tasks / 2
        return tasks / seconds


def serve():
    """In the release's process: measure each case that comes on standard input."""
    for line in sys.stdin:
        print(asyncio.run(measure(**json.loads(line))), flush=True)


def start_release():
    from tests.compat import release

    if not release.is_available():
        sys.exit(f"this checkout has no commit {release.COMMIT} to compare with")
    environment = os.environ | release.installed() | {"NUMBA_DISABLE_JIT": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, **pipes)


def compare(tasks, rounds):
    print(f"{'tasks for each CPU second':60}{'release':>8}{'now':>6}{'ratio':>7}")
    with start_release() as release:
        for bids, prices in BIDS.items():
            for name, case in CASES.items():
                before, now = [], []
                for _ in range(rounds):
                    called = {"tasks": tasks, "fixed": bool(prices), **case}
                    print(json.dumps(called), file=release.stdin, flush=True)
                    before.append(float(release.stdout.readline()))
                    now.append(asyncio.run(measure(tasks, **case, **prices)))
                old, new = median(before), median(now)
                print(f"{f'{bids}; {name}':60}{old:8.0f}{new:6.0f}{new / old:7.1f}", flush=True)


def profile(tasks):
    profiler = cProfile.Profile()
    for case in CASES.values():
        asyncio.run(measure(tasks, profiler, **case))
    pstats.Stats(profiler).strip_dirs().sort_stats("cumulative").print_stats(90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=200, help="for each round")
    parser.add_argument("--rounds", type=int, default=3, help="for each case; the median counts")
    parser.add_argument("--profile", action="store_true", help="show where the time goes")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
    elif arguments.profile:
        profile(arguments.tasks)
    else:
        compare(arguments.tasks, arguments.rounds)


if __name__ == "__main__":
    main()
