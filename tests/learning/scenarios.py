"""Markets for the learner to meet. Each takes a stage, `real` or `bare`, and a seed."""

import numpy as np

from hedgebid_marketplace.auction import Lognormal
from hedgebid_marketplace.learning import Candidate, SkillLearner
from hedgebid_marketplace.learning.history import FAILED
from hedgebid_marketplace.offline.backtest.policies import Goal
from hedgebid_marketplace.offline.backtest.replay import Replay
from hedgebid_marketplace.offline.backtest.trace import Histories, Trace
from hedgebid_marketplace.offline.measurements import read_measurements
from tests.learning.histories import lognormal, survival
from tests.learning.stages import VALUE, Row


async def from_no_history(opened, seed, path, deadline, *, tasks=1000, skip=200):
    """Mean revenue after ``skip`` tasks: the learner's, and that of two who knew the trace.

    Tasks are drawn at random from the trace, and costs afresh for each. The learner meets one
    draw; the two others are given their exact means, on the same costs. "single" picks the best
    provider anew for each task's costs, which beats any one provider.
    """
    trace = Trace.of(read_measurements([path]), deadline)
    random, names = np.random.default_rng(seed), list(trace.columns)
    terms, replay = Goal(VALUE, float(deadline)), Replay(trace, deadline)
    informed = SkillLearner(Histories().of(_shuffled(trace, random), random)).forecast(
        [Candidate(name) for name in names], horizon=deadline, seed=None
    )
    succeeds = {name: np.mean(c.result_times <= deadline) for name, c in trace.columns.items()}
    figures = []
    async with opened(seed) as stage:
        for name in names:
            await stage.join(name)
        for number in range(tasks):
            rows = draw(trace, random)
            result = await stage.task(rows, deadline)
            if number >= skip:
                charges = {name: 2 * row.cost for name, row in rows.items()}
                planned = replay.play(terms.plan(informed, charges), charges)
                single = max(VALUE * succeeds[name] - charges[name] for name in names)
                figures.append((result.revenue, VALUE * planned.success - planned.spend, single))
    means = np.mean(figures, axis=0).tolist()
    return dict(zip(("learner", "informed", "single"), means, strict=True))


def _shuffled(trace, random):
    columns = {n: c.take(random.permutation(len(c))) for n, c in trace.columns.items()}
    return Trace(columns, trace.paired)


def draw(trace, random):
    task = random.choice(trace.tasks) if trace.paired else None
    rows = {}
    for name, column in trace.columns.items():
        row = random.integers(len(column)) if task is None else np.argmax(column.task == task)
        fails = column.outcome[row] == FAILED
        seconds = column.seconds[row] if fails else column.take([row]).result_times[0]
        rows[name] = Row(round(random.random(), 6), float(seconds), bool(fails))
    return rows


async def slowdown(
    opened,
    seed,
    *,
    phases=(100, 100, 150),
    medians=(0.4, 1.1, 1.4),
    costs=(0.2, 0.2, 0.2),
    sigma=0.3,
    deadline=2,
):
    """For each phase, whether "star" led each task. It is five times slower in the second."""
    random, names, led = np.random.default_rng(seed), ("star", "second", "third"), []
    async with opened(seed) as stage:
        for name, median in zip(names, medians, strict=True):
            await stage.join(name, declares=median)
        for tasks, factor in zip(phases, (1, 5, 1), strict=True):
            led.append([])
            for _ in range(tasks):
                rows = {
                    name: Row(cost, lognormal(random, median, sigma))
                    for name, median, cost in zip(names, medians, costs, strict=True)
                }
                rows["star"].seconds *= factor
                led[-1].append((await stage.task(rows, deadline)).led_by("star"))
    return led


def settles(led, leading):
    """The number of tasks before the first ten of which at least eight are as ``leading`` says."""
    matches = np.convolve(np.array(led) == leading, np.ones(10), "valid") >= 8
    return int(matches.argmax()) if matches.any() else None


async def cheat(opened, seed, *, tasks=300, bid=0.0, fails=False, pause=5):
    """A provider declares 10 ms and never delivers, beside two honest ones."""
    random = np.random.default_rng(seed)
    figures = {"paid": 0.0, "hires": 0, "missed": 0, "suspensions": [], "first": None}
    async with opened(seed) as stage:
        for name, declares in (("cheat", 0.01), ("a", 0.5), ("b", 0.8)):
            await stage.join(name, declares)
        last = None
        for number in range(tasks):
            rows = {
                "cheat": Row(bid, 0.01 if fails else np.inf, fails),
                "a": Row(0.2, lognormal(random, 0.5)),
                "b": Row(0.3, lognormal(random, 0.8)),
            }
            result = await stage.task(rows, 3)
            figures["paid"] += result.paid.get("cheat", 0)
            figures["hires"] += "cheat" in result.paid
            figures["missed"] += not result.completed
            if (until := await stage.read(lambda it: it.suspended_until("cheat", 0))) != last:
                last = until
                figures["suspensions"].append(round(until - stage.now))
                figures["first"] = figures["first"] or number + 1
            await stage.pause(pause)
    return figures


async def newcomer(opened, seed, *, before=150, after=100, declares=None):
    """On each task after it joins, whether a faster provider at the same price led."""
    random, led = np.random.default_rng(seed), []
    medians = {"old": 1.2, "older": 1.5}
    async with opened(seed) as stage:
        for name in medians:
            await stage.join(name)
        for number in range(before + after):
            if number == before:
                medians["new"] = 0.4
                await stage.join("new", declares)
            rows = {name: Row(0.2, lognormal(random, median)) for name, median in medians.items()}
            led.append((await stage.task(rows, 2)).led_by("new"))
    return led[before:]


async def loser(opened, seed, *, tasks=400):
    """A free provider races a faster one: its wins, and the worst error of what the planner sees.

    The error is taken up to 2 s, which the faster provider's runs pass one time in twelve.
    """
    random, medians = np.random.default_rng(seed), {"fast": 1, "slow": 3}
    async with opened(seed) as stage:
        for name in medians:
            await stage.join(name)
        for _ in range(tasks):
            await stage.task({n: Row(0, lognormal(random, m, 0.5)) for n, m in medians.items()}, 4)
        summary = await stage.read(lambda learner: learner.summary("slow"))
        times = np.linspace(0, 2, 101)
        believed = await stage.read(lambda learner: survival(learner, "slow", times, horizon=4))
    error = np.abs(believed - Lognormal(median=3, sigma=0.5).survival(times)).max()
    return {"wins": summary.ok, "races": summary.ok + summary.censored, "error": float(error)}
