"""Posted prices against fixed hedges, on the same draws, through the real market in virtual time.

python -m benchmarks.hedge [--tasks N] [--seed N] [--plot FILE] [SCENARIO]...

A task costs its spend, plus `delay_cost` for each second until its result, or plus its whole value
if none comes in time. hedgebid starts knowing nothing, and is scored after its first 200 tasks.
The fixed policies are chosen in hindsight, on the very tasks that they are scored on. One is
instead tuned on the first 200, with every provider's time for each of them.
"""

import argparse
import asyncio
import csv
import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from hedgebid.testing import Market
from tests.support.outside import SHARED

LEARNING_TASKS = 200


@dataclass(frozen=True)
class Scenario:
    """Each provider's price, and by task its seconds and whether it then fails."""

    prices: dict[str, float]
    seconds: dict[str, np.ndarray]
    fails: dict[str, np.ndarray]
    value: float
    deadline: float
    delay_cost: float

    def scored(self):
        return self.part(slice(LEARNING_TASKS, None))

    def part(self, tasks):
        def cut(columns):
            return {name: column[tasks] for name, column in columns.items()}

        return replace(self, seconds=cut(self.seconds), fails=cut(self.fails))


@dataclass(frozen=True)
class Played:
    """By task: the spend, and the time of the result, which is infinite if none came."""

    spend: np.ndarray
    time: np.ndarray

    def cost(self, scenario):
        lost = np.minimum(self.time * scenario.delay_cost, scenario.value)
        return (self.spend + lost).mean(axis=-1)

    def p99(self, scenario):
        return np.quantile(np.minimum(self.time, scenario.deadline), 0.99, axis=-1)


def endpoints(random, tasks, rows, **terms):
    """Rows of price, median, sigma, and the shares of requests that are refused and that stall."""
    prices, seconds, fails = {}, {}, {}
    for number, (price, median, sigma, refuses, stalls) in enumerate(rows):
        name, luck = f"endpoint-{number}", random.random(tasks)
        usual = random.lognormal(np.log(median), sigma, tasks)
        prices[name], fails[name] = price, luck < refuses
        seconds[name] = np.where(fails[name], median / 10, np.where(luck > 1 - stalls, 1e6, usual))
    return Scenario(prices, seconds, fails, **terms)


def trace(random, tasks, file, **terms):
    """Rows are drawn at random. The traces have no prices, so each is drawn from 0.01 to 0.02."""
    rows = defaultdict(list)
    with (SHARED / "traces" / file).open() as lines:
        for row in csv.DictReader(lines):
            seconds = 1e6 if row["outcome"] == "timeout" else float(row["duration_s"])
            rows[row["provider"]].append((seconds, row["outcome"] == "failed"))
    prices = {name: round(random.uniform(0.01, 0.02), 4) for name in rows}
    drawn = {name: random.choice(own, tasks) for name, own in rows.items()}
    seconds = {name: own[:, 0] for name, own in drawn.items()}
    return Scenario(prices, seconds, {n: own[:, 1] > 0 for n, own in drawn.items()}, **terms)


UNRELIABLE = [
    (0.005, 0.6, 0.5, 0.3, 0.05),
    (0.015, 0.6, 0.4, 0.05, 0.03),
    (0.03, 0.5, 0.3, 0, 0.01),
]
STALLING = [(0.01, 1.0, 0.3, 0, 0.1), (0.011, 1.0, 0.3, 0, 0.1), (0.012, 1.0, 0.3, 0, 0.1)]
LONG_TAILS = [(0.01, 0.5, 1.0, 0.02, 0.02), (0.012, 0.7, 1.0, 0.02, 0.02), (0.02, 1.0, 0.5, 0, 0)]
_TERMS = {"value": 1, "deadline": 30}
SCENARIOS = {
    "refusals": (endpoints, UNRELIABLE, _TERMS | {"delay_cost": 0.02}),
    "stalls": (endpoints, STALLING, _TERMS | {"delay_cost": 0.02}),
    "long-tails": (endpoints, LONG_TAILS, _TERMS | {"delay_cost": 0.02}),
    "sandboxes": (trace, "sandbox_start.csv", _TERMS | {"delay_cost": 0.05}),
    "replies": (trace, "llm_llama2_70b.csv", _TERMS | {"delay_cost": 0.01}),
    "first-tokens": (trace, "llm_ttft_llama2_70b.csv", _TERMS | {"delay_cost": 0.05}),
}


def make(name, tasks, seed):
    source, what, terms = SCENARIOS[name]
    return source(np.random.default_rng(seed), tasks, what, **terms)


def fixed(scenario, order, delays, *, stops=False):
    """Hire in `order`, each after the delay, or at once when all before it have failed.

    If it `stops`, the delay is a timeout that ends the earlier hire. Each delay gets a row.
    """
    delay = np.asarray(delays, dtype=float)[:, None]
    shape = len(delay), len(scenario.seconds[order[0]])
    start, spend, busy, time = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.inf
    for name in order:
        seconds, fails = scenario.seconds[name], scenario.fails[name]
        hired = (start < time) & (start < scenario.deadline)
        spend += scenario.prices[name] * hired
        delivers = hired & ~fails & ((seconds <= delay) | (not stops) | (name == order[-1]))
        time = np.minimum(time, np.where(delivers, start + seconds, np.inf))
        busy = start + seconds if stops else np.maximum(busy, start + seconds)
        start = np.minimum(start + delay, busy)
    return Played(spend, np.where(time <= scenario.deadline, time, np.inf))


def best_of(scenario, orders, delays, **how):
    """The order and delay that cost least."""
    costs = [fixed(scenario, order, delays, **how).cost(scenario) for order in orders]
    order, delay = np.unravel_index(np.argmin(costs), (len(orders), len(delays)))
    return orders[order], delays[delay]


def play(scenario, order, delay, **how):
    played = fixed(scenario, order, [delay], **how)
    return Played(played.spend[0], played.time[0])


def delays_for(scenario):
    return np.append(0, np.geomspace(scenario.deadline / 1000, scenario.deadline, 60))


def best_fixed(scenario, **how):
    """Every order of up to three providers is tried, and the best is extended while that helps."""
    names, delays = list(scenario.prices), delays_for(scenario)
    orders = [order for size in (1, 2, 3) for order in permutations(names, size)]
    order, delay = best_of(scenario, orders, delays, **how)
    while len(order) >= 3:
        longer = [order] + [(*order, name) for name in names if name not in order]
        if (found := best_of(scenario, longer, delays, **how))[0] == order:
            break
        order, delay = found
    return order, delay


def baselines(whole):
    scenario, names = whole.scored(), list(whole.prices)
    (first,), _ = best_of(scenario, [(name,) for name in names], [0])
    answered = scenario.seconds[first][~scenario.fails[first]]
    p95 = np.quantile(answered[answered <= scenario.deadline], 0.95)
    pairs = [(first, name) for name in names if name != first]
    return {
        "one provider": play(scenario, (first,), 0),
        "fallback after a timeout": play(scenario, *best_fixed(scenario, stops=True), stops=True),
        "hedge at the 95th percentile": play(scenario, *best_of(scenario, pairs, [p95])),
        "hedge tuned on the first 200": play(
            scenario, *best_fixed(whole.part(slice(LEARNING_TASKS)))
        ),
        "best fixed hedge": play(scenario, *best_fixed(scenario)),
    }


async def hedgebid(scenario, seed):
    """Providers declare nothing. Returns the tasks after those for learning."""
    number, spend, time = 0, [], []
    async with Market(seed=seed) as market:
        for name, price in scenario.prices.items():
            await market.provider(
                name,
                "job",
                cost=price,
                standing=True,
                duration=lambda call, name=name: float(scenario.seconds[name][number]),
                fail=lambda call, name=name: bool(scenario.fails[name][number]),
            )
        terms = {term: getattr(scenario, term) for term in ("value", "deadline", "delay_cost")}
        for number in range(len(scenario.seconds[name])):  # noqa: B007
            outcome = await market.outsource("job", "x", mechanism="posted", **terms)
            receipt = outcome if outcome.settled else await outcome.receipt()
            spend.append(float(receipt.spent))
            time.append(outcome.elapsed if outcome.status == "completed" else np.inf)
    return Played(np.array(spend[LEARNING_TASKS:]), np.array(time[LEARNING_TASKS:]))


def compare(name, tasks, seed):
    scenario = make(name, tasks, seed)
    policies = baselines(scenario) | {"hedgebid": asyncio.run(hedgebid(scenario, seed))}
    best = policies["best fixed hedge"].cost(scenario)
    for policy, played in policies.items():
        print(
            f"{name:14}{policy:30}{np.isfinite(played.time).mean():8.1%}{played.spend.mean():9.4f}"
            f"{np.median(played.time):8.2f}{played.p99(scenario):8.2f}"
            f"{played.cost(scenario):9.4f}{played.cost(scenario) / best:7.3f}",
            flush=True,
        )


def plot(name, tasks, seed, path):
    import matplotlib.pyplot as plt

    scenario = make(name, tasks, seed)
    scored, (figure, axes) = scenario.scored(), plt.subplots(figsize=(7, 4), layout="constrained")
    orders = [order for size in (1, 2, 3) for order in permutations(scenario.prices, size)]
    every = [fixed(scored, order, delays_for(scenario)) for order in orders]
    axes.scatter(
        np.concatenate([played.p99(scenario) for played in every]),
        np.concatenate([played.spend.mean(axis=1) for played in every]),
        s=6,
        color="0.7",
        label="fixed hedges: every order and delay",
    )
    points = []
    for delay_cost in scenario.delay_cost * np.array([0.1, 0.3, 1, 3, 10]):
        # The value rises with it, so that waiting never uses the value up.
        value = max(scenario.value, delay_cost * scenario.deadline)
        played = asyncio.run(hedgebid(replace(scenario, delay_cost=delay_cost, value=value), seed))
        points.append((played.p99(scenario), played.spend.mean()))
        axes.annotate(f"{delay_cost:.2g}", points[-1], (4, 5), textcoords="offset points", size=8)
    axes.plot(*zip(*points, strict=True), "o-", label="hedgebid, by delay_cost")
    axes.set(xscale="log", xlabel="99th percentile of time (s)", ylabel="spend for each task")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([1, 2, 5, 10, 30])
    axes.set_ylim(bottom=0)
    axes.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"any of {', '.join(SCENARIOS)}; default all")
    parser.add_argument("--tasks", type=int, default=1000, help="those for learning included")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, help="draw the first scenario, in place of the table")
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {min(unknown)!r}: choose from {', '.join(SCENARIOS)}")
    if options.tasks <= LEARNING_TASKS:
        parser.error(f"--tasks must be above the {LEARNING_TASKS} that are for learning")
    logging.disable(logging.WARNING)  # Providers log each scripted failure.
    names = options.scenarios or list(SCENARIOS)
    if options.plot:
        plot(names[0], options.tasks, options.seed, options.plot)
        return
    print(f"{'':44}{'on time':>8}{'spend':>9}{'median':>8}{'p99':>8}{'cost':>9}{'ratio':>7}")
    for name in names:
        source, file, _ = SCENARIOS[name]
        if source is trace and not (SHARED / "traces" / file).exists():
            print(f"skipped: ../shared/traces/{file} is absent")
        else:
            compare(name, options.tasks, options.seed)


if __name__ == "__main__":
    main()
