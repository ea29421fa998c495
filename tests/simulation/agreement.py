"""Without faults, what a market does should be what its plans predicted.

`python -m tests.simulation.agreement [TASKS]` prints the comparison.
"""

import asyncio
import math
import random
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean, stdev

from hedgebid.testing import Market

# Each provider's median, spread and share of runs that never finish.
DURATIONS = {
    "a": (0.6, 0.8, 0.2),
    "b": (1.0, 0.5, 0.1),
    "c": (1.5, 1.0, 0.05),
    "d": (0.8, 1.2, 0.3),
    "e": (2.0, 0.3, 0.0),
}
AT_ONCE = 50


@dataclass
class Comparison:
    predicted: list = field(default_factory=list)
    observed: list = field(default_factory=list)

    def add(self, predicted, observed):
        self.predicted.append(predicted)
        self.observed.append(float(observed))

    @property
    def error(self):
        """The mean gap, in standard errors."""
        gaps = [seen - told for told, seen in zip(self.predicted, self.observed, strict=True)]
        return fmean(gaps) / (stdev(gaps) / math.sqrt(len(gaps)))

    def __str__(self):
        means = f"predicted {fmean(self.predicted):.4f}  observed {fmean(self.observed):.4f}"
        return f"{means}  ({self.error:+.1f} standard errors)"


async def start_providers(market, rng, slowdown=1):
    for name, (median, sigma, never) in DURATIONS.items():
        await market.provider(
            name,
            "ocr",
            cost=lambda _: rng.random(),
            declares={"kind": "lognormal", "median": median, "sigma": sigma, "never": never},
            duration=lambda _, m=median, s=sigma: slowdown * m * rng.lognormvariate(0, s),
            # A reported failure would bring the plan forward, and so beat the prediction.
            hang=lambda _, never=never: rng.random() < never,
            concurrency=2 * AT_ONCE,
        )


async def compare(tasks, *, seed=0, slowdown=1):
    async with Market(seed=seed, settings={"learn": False}) as market:
        await start_providers(market, random.Random(seed), slowdown)
        consumer = await market.consumer()
        terms = {"value": 10, "deadline": 4, "max_price": 1, "concurrency": AT_ONCE}
        outcomes = [outcome async for outcome in consumer.map("ocr", range(tasks), **terms)]
    awards = {entry.task: entry.message.award for entry in market.transcript.find("minutes")}
    comparisons = defaultdict(Comparison)
    for outcome in outcomes:
        award = awards[outcome.task_id]
        comparisons["success"].add(award.success_probability, outcome.status == "completed")
        comparisons["spend"].add(award.expected_spend, outcome.spent)
        planned = {hire.provider: hire.hire_probability for hire in award.plan}
        hired = {hire.provider for hire in outcome.hires}
        for name in DURATIONS:
            comparisons[f"{name} hired"].add(planned.get(name, 0), name in hired)
    return comparisons


if __name__ == "__main__":
    for name, comparison in asyncio.run(compare(int([*sys.argv, 10_000][1]))).items():
        print(f"{name:10}{comparison}")
