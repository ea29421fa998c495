"""Quotes beside what then happens, over 1,000 tasks in virtual time on each of several markets.

python -m benchmarks.quotes [--tasks N] [MARKET ...]

Three providers bid 0.117, 0.234 and 0.347. Their durations are lognormal (medians 1.9, 1.4 and
1.1 s, sigma 0.6), and one run in ten never ends. A task is worth 10 within 2 s, at a max price of
1. Each market changes some of that. After 200 tasks to learn from, a quote is asked before every
100th task. The table has their mean, and in brackets the first, which knows least.
"""

import argparse
import asyncio
import logging
import math
import random
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean

from hedgebid.testing import Market

PROVIDERS = (("a", 0.117, 1.9), ("b", 0.234, 1.4), ("c", 0.347, 1.1))
TERMS = {"value": 10, "deadline": 2, "max_price": 1}


@dataclass(frozen=True)
class Scene:
    terms: Mapping = field(default_factory=dict)
    standing: str = "abc"
    places: int = 100
    at_once: int = 4
    failing: float = 0  # the share of runs that fail after a tenth of their time
    charged: float | None = None  # the share of its bid that a provider charges
    bid_spread: float = 0
    learn: bool = True


SCENES = {
    "declared": Scene(learn=False),
    "called": Scene(standing=""),
    "varying-bids": Scene(standing="a", bid_spread=0.5),
    "posted": Scene({"mechanism": "posted"}),
    "metered": Scene({"mechanism": "posted"}, charged=0.4),
    "delay-cost": Scene({"deadline": 8, "delay_cost": 1}),
    "quick-failures": Scene({"deadline": 4}, failing=0.3),
    "one-place": Scene({"deadline": 4}, places=1, at_once=1),
    "crowded": Scene({"deadline": 4}, places=2, at_once=5),
}


async def add_provider(market, scene, name, cost, median):
    rng, fails = random.Random(name), {}

    def duration(call):
        fails[call.task] = rng.random() < scene.failing
        seconds = median * rng.lognormvariate(0, 0.6)
        return seconds / 10 if fails[call.task] else math.inf if rng.random() < 0.1 else seconds

    def bid(_):
        return round(cost * (1 + scene.bid_spread * rng.uniform(-1, 1)), 6)

    standing = name in scene.standing
    await market.provider(
        name,
        "work",
        cost=bid if scene.bid_spread and not standing else cost,
        standing=standing,
        concurrency=scene.places,
        declares={"kind": "lognormal", "median": median, "sigma": 0.6, "never": 0.1},
        duration=duration,
        fail=lambda call: fails.pop(call.task),
        charge=scene.charged and scene.charged * cost,
    )


async def compare(scene, tasks):
    """The quotes, and the success, mean spend and mean time of the tasks that follow them."""
    terms, before = TERMS | scene.terms, 200 if scene.learn else 0
    async with Market(settings={"learn": scene.learn}) as market:
        for provider in PROVIDERS:
            await add_provider(market, scene, *provider)
        consumer, quotes, outcomes = await market.consumer(), [], []
        numbers = iter(range(-before, tasks))

        async def keep_asking():
            for number in numbers:
                if number >= 0 and number % 100 == 0:
                    quotes.append(await consumer.quote("work", **terms))
                outcome = await (await consumer.outsource("work", number, **terms)).receipt()
                if number >= 0:
                    outcomes.append(outcome)

        await asyncio.gather(*(keep_asking() for _ in range(scene.at_once)))
    times = [each.elapsed for each in outcomes if each.status == "completed"]
    return quotes, (len(times) / tasks, fmean(each.spent for each in outcomes), fmean(times))


def row(tasks, name):
    logging.disable(logging.WARNING)  # Each scripted failure would be logged.
    quotes, figures = asyncio.run(compare(SCENES[name], tasks))
    quoted = [(q.success_probability, q.expected_spend, q.expected_time) for q in quotes]
    cells = [
        f"{fmean(column):.3f} ({column[0]:g}), {figure:.3f}"
        for column, figure in zip(zip(*quoted, strict=True), figures, strict=True)
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=", ".join(SCENES))
    parser.add_argument("--tasks", type=int, default=1000)
    options = parser.parse_args()
    if unknown := set(options.markets) - SCENES.keys():
        parser.error(f"there is no market {min(unknown)!r}")
    print("| market | success: quoted, then | spend | seconds |\n|---|--:|--:|--:|")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(row, options.tasks), options.markets or SCENES):
            print(line, flush=True)


if __name__ == "__main__":
    main()
