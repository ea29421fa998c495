"""The figures in docs/learning.md. The traces are read from ../shared/traces.

python -m benchmarks.learning [online|drift|cheat|newcomer|loser|cost]...
"""

import argparse
import asyncio
import logging
import time
from functools import partial

import numpy as np

from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from tests.learning import scenarios
from tests.learning.stages import real
from tests.support.outside import SHARED

ROWS = [
    ("sandbox_start", 1),
    ("sandbox_start", 4),
    ("llm_llama2_70b", 3),
    ("sat11_hand", 1000),
    ("sat11_hand", 5000),
]
MARKETS = {
    "0.4, 1.1 and 1.4 s": {},
    "the same, never varying": {"sigma": 0},
    "0.3, 0.9 and 1.2 s, varying widely": {"medians": (0.3, 0.9, 1.2), "sigma": 0.6},
    "0.2, 0.5 and 0.7 s, so still in time": {"medians": (0.2, 0.5, 0.7), "sigma": 0.2},
}


def traces(options):
    for name, deadline in options.trace or ROWS:
        path = SHARED / "traces" / f"{name}.csv"
        if path.exists():
            yield f"{name}, {deadline}", path, float(deadline)
        else:
            print(f"skipped: ../shared/traces/{name}.csv is absent")


def over_seeds(scenario, seeds, *arguments, **terms):
    return [asyncio.run(scenario(real, seed, *arguments, **terms)) for seed in range(seeds)]


def spread(tasks):
    """The median and the worst of some counts. None means that it never happened."""
    tasks = [np.inf if each is None else each for each in tasks]
    return f"median {np.median(tasks):g}, worst {max(tasks):g}"


def online(options):
    for label, path, deadline in traces(options):
        for figures in over_seeds(scenarios.from_no_history, options.seeds or 1, path, deadline):
            print(f"{label:22}", ", ".join(f"{key} {mean:.2f}" for key, mean in figures.items()))


def drift(options):
    for label, terms in MARKETS.items():
        runs = over_seeds(scenarios.slowdown, options.seeds or 5, phases=(100, 100, 200), **terms)
        lost = spread(scenarios.settles(led[1], False) for led in runs)
        regained = spread(scenarios.settles(led[2], True) for led in runs)
        kept = np.mean([led[2][-50:] for led in runs])
        print(f"{label}: loses the lead {lost}; regains it {regained}; then leads {kept:.0%}")


def cheat(options):
    for terms in ({"bid": 0}, {"bid": 0, "fails": True}, {"bid": 0.05}, {"bid": 0.15}):
        for figures in over_seeds(scenarios.cheat, options.seeds or 1, **terms):
            print(terms, figures)


def newcomer(options):
    for declares in (None, 0.4):
        runs = over_seeds(scenarios.newcomer, options.seeds or 5, declares=declares)
        leads = spread(scenarios.settles(led, True) for led in runs)
        print(f"declares {declares}: takes the lead {leads}")


def loser(options):
    for figures in over_seeds(scenarios.loser, options.seeds or 5):
        print(figures)


def cost(_):
    """CPU time of a forecast and an observation, with a history that fills up and stays full."""
    for providers, hires, spread_of_tasks in ((5, 1, 0), (5, 2, 0), (15, 3, 1), (50, 3, 1)):
        random = np.random.default_rng(0)
        names = [f"p{number}" for number in range(providers)]
        records = [_race(random, names, hires, spread_of_tasks) for _ in range(12_000)]
        candidates, learner, seconds = [Candidate(name) for name in names], SkillLearner(), []
        for seed, record in enumerate(records):
            began = time.process_time()
            forecast = learner.forecast(candidates, horizon=10, seed=seed)
            learner.observe(record)
            seconds.append(time.process_time() - began)
        began = time.process_time()
        SkillLearner(records)
        rebuilt = time.process_time() - began
        print(
            f"{providers} providers, {hires} hired, {len(forecast.classes or [1])} hidden classes: "
            f"{1e3 * np.mean(seconds):.2f} ms a task, or {np.mean(seconds) / _baseline():.1f} "
            f"sorts of 10,000 numbers; longest {1e3 * max(seconds):.0f} ms; "
            f"rebuilt in {1e3 * rebuilt:.0f} ms"
        )


def _race(random, names, hires, spread_of_tasks):
    """Half of the tasks have all their hires finish, as when measurements are paired."""
    size = np.exp(spread_of_tasks * random.standard_normal())
    times = size * random.lognormal(0, 0.5, hires)
    end = times.min() if random.random() < 0.5 else np.inf
    runs = [
        Run(provider=name, outcome="ok" if time <= end else "censored", seconds=min(time, end))
        for name, time in zip(random.choice(names, hires, replace=False), times, strict=True)
    ]
    return TaskRecord(at=0, runs=runs, deadline=10)


def _baseline():
    sort = partial(np.sort, np.random.default_rng(0).random(10_000))
    began = time.process_time()
    for _ in range(500):
        sort()
    return (time.process_time() - began) / 500


def main():
    parts = {part.__name__: part for part in (online, drift, cheat, newcomer, loser, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all of them, if none is named")
    parser.add_argument("--seeds", type=int, help="how many runs of each simulation")
    parser.add_argument("--trace", nargs=2, action="append", metavar=("NAME", "DEADLINE"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}: choose from {', '.join(parts)}")
    logging.disable(logging.WARNING)  # Providers log each scripted failure.
    for name in options.parts or parts:
        print(f"# {name}")
        parts[name](options)


if __name__ == "__main__":
    main()
