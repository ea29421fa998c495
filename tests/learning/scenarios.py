"""Markets for the learner to meet, played through the real auctioneer in virtual time."""

import asyncio
from dataclasses import dataclass

import numpy as np

from hedgebid.testing import Market
from hedgebid_marketplace.auction import Lognormal
from hedgebid_marketplace.backtest.policies import Terms
from hedgebid_marketplace.backtest.replay import Replay
from hedgebid_marketplace.backtest.trace import Histories, Trace
from hedgebid_marketplace.learning import Candidate, SkillLearner
from hedgebid_marketplace.measurements import read_measurements

SKILL = "work"
VALUE = 10.0


@dataclass
class Row:
    """How one provider meets one task."""

    cost: float | None
    seconds: float
    fails: bool = False


class Stage:
    """Scripted providers that act out a row each for every task."""

    def __init__(self, market):
        self.market, self.rows = market, {}

    async def join(self, name, declares=None):
        await self.market.provider(
            name,
            SKILL,
            cost=lambda call: self.rows[name].cost,
            duration=lambda call: min(self.rows[name].seconds, 1e6),
            fail=lambda call: self.rows[name].fails,
            declares=lambda call: declares,
        )

    async def task(self, rows, deadline, **options):
        self.rows = rows
        outcome = await self.market.outsource(
            SKILL, "x", value=VALUE, deadline=deadline, max_price=1, **options
        )
        await self.market.settle()
        return outcome

    async def summary(self, name):
        auctioneer = self.market._stage.hosts[0].agent
        return await auctioneer.read_learner(SKILL, lambda learner: learner.summary(name))

    async def suspended_until(self, name):
        auctioneer = self.market._stage.hosts[0].agent
        return await auctioneer.read_learner(SKILL, lambda each: each.suspended_until(name, 0))


def lognormal(random, median, sigma=0.3):
    return float(median * np.exp(sigma * random.standard_normal()))


def leads(outcome, name):
    """Whether the provider was hired first, and alone."""
    hires = sorted(outcome.hires, key=lambda hire: hire.at)
    return [hire.provider for hire in hires if hire.at <= hires[0].at + 1e-3] == [name]


def revenue(outcome):
    return VALUE * (outcome.status == "completed") - float(outcome.spent)


async def from_no_history(path, deadline, *, tasks=1000, skip=200, seed=0):
    """Mean revenue after ``skip`` tasks: the auctioneer's, and that of two who knew the trace.

    Tasks are drawn at random from the trace, and costs afresh for each. The learner pays real
    payments and meets one draw; the two others are given their exact means, on the same costs.
    """
    trace = Trace.of(read_measurements([path]), deadline)
    random, names = np.random.default_rng(seed), list(trace.columns)
    terms, replay = Terms(VALUE, float(deadline)), Replay(trace, deadline)
    informed = SkillLearner(Histories().of(_shuffled(trace, random), random)).forecast(
        [Candidate(name) for name in names], horizon=deadline, seed=None
    )
    succeeds = {name: np.mean(c.result_times <= deadline) for name, c in trace.columns.items()}
    figures = []
    async with Market(seed=seed) as market:
        stage = Stage(market)
        for name in names:
            await stage.join(name)
        for number in range(tasks):
            rows = _draw(trace, random)
            outcome = await stage.task(rows, deadline)
            if number >= skip:
                charges = {name: 2 * row.cost for name, row in rows.items()}
                planned = replay.play(terms.plan(informed, charges), charges)
                single = max(VALUE * succeeds[name] - charges[name] for name in names)
                figures.append((revenue(outcome), VALUE * planned.success - planned.spend, single))
    means = np.mean(figures, axis=0).tolist()
    error = 1.96 * np.std(figures, axis=0)[0] / len(figures) ** 0.5
    return dict(zip(("learner", "informed", "single"), means, strict=True), error=float(error))


def _shuffled(trace, random):
    columns = {n: c.take(random.permutation(len(c))) for n, c in trace.columns.items()}
    return Trace(columns, trace.paired)


def _draw(trace, random):
    task = random.choice(trace.tasks) if trace.paired else None
    rows = {}
    for name, column in trace.columns.items():
        row = random.integers(len(column)) if task is None else np.argmax(column.task == task)
        fails = column.outcome[row] == 1
        seconds = column.seconds[row] if fails else column.result_times[row]
        rows[name] = Row(round(random.random(), 6), float(seconds), bool(fails))
    return rows


async def slowdown(*, seed=0, phases=(100, 100, 250), costs=(0.2, 0.2, 0.2), deadline=2):
    """For each phase, whether "star" led each task. It is five times slower in the second."""
    random, led = np.random.default_rng(seed), []
    async with Market(seed=seed) as market:
        stage = Stage(market)
        for name in ("star", "second", "third"):
            await stage.join(name)
        for tasks, factor in zip(phases, (1, 5, 1), strict=True):
            medians = {"star": 0.4 * factor, "second": 1.1, "third": 1.4}
            led.append([])
            for _ in range(tasks):
                rows = {
                    name: Row(cost, lognormal(random, median))
                    for (name, median), cost in zip(medians.items(), costs, strict=True)
                }
                led[-1].append(leads(await stage.task(rows, deadline), "star"))
    return led


def settles(led, leading):
    """The number of tasks before the first ten of which at least nine are as ``leading`` says."""
    matches = np.convolve(np.array(led) == leading, np.ones(10), "valid") >= 9
    return int(matches.argmax()) if matches.any() else None


async def cheat(*, seed=0, tasks=300, bid=0.0, fails=False, pause=5):
    """A provider declares 10 ms and never delivers, beside two honest ones."""
    random = np.random.default_rng(seed)
    figures = {"paid": 0.0, "hires": 0, "missed": 0, "suspensions": [], "first": None}
    async with Market(seed=seed) as market:
        stage = Stage(market)
        await stage.join("cheat", declares=0.01)
        await stage.join("a", declares=0.5)
        await stage.join("b", declares=0.8)
        last = None
        for number in range(tasks):
            rows = {
                "cheat": Row(bid, 0.01 if fails else np.inf, fails),
                "a": Row(0.2, lognormal(random, 0.5)),
                "b": Row(0.3, lognormal(random, 0.8)),
            }
            outcome = await stage.task(rows, 3)
            paid = [float(hire.payment) for hire in outcome.hires if hire.provider == "cheat"]
            figures["paid"] += sum(paid)
            figures["hires"] += len(paid)
            figures["missed"] += outcome.status != "completed"
            if (until := await stage.suspended_until("cheat")) != last:
                last = until
                figures["suspensions"].append(until - market._stage.store.now())
                figures["first"] = figures["first"] or number + 1
            await asyncio.sleep(pause)
    return figures


async def newcomer(*, seed=0, before=150, after=150):
    """Whether a faster provider that joins late, at the same price and declaring nothing, led."""
    random, led = np.random.default_rng(seed), []
    medians = {"old": 1.2, "older": 1.5}
    async with Market(seed=seed) as market:
        stage = Stage(market)
        for name in medians:
            await stage.join(name)
        for number in range(before + after):
            if number == before:
                medians["new"] = 0.4
                await stage.join("new")
            rows = {name: Row(0.2, lognormal(random, median)) for name, median in medians.items()}
            led.append(leads(await stage.task(rows, 2), "new"))
    return led[before:]


async def loser(*, seed=0, tasks=400):
    """A free provider races a faster one. Its summary, and the worst error of that curve."""
    random = np.random.default_rng(seed)
    async with Market(seed=seed) as market:
        stage = Stage(market)
        await stage.join("fast", declares=1)
        await stage.join("slow", declares=3)
        for _ in range(tasks):
            rows = {"fast": Row(0, lognormal(random, 1, 0.5)), "slow": Row(0, lognormal(random, 3, 0.5))}
            await stage.task(rows, 4)
        summary = await stage.summary("slow")
    times, survival = np.array(summary.times), np.array(summary.survival)
    truth = Lognormal(median=3, sigma=0.5).survival(times)
    # Up to 2 s, which the faster provider's runs pass about one time in twelve.
    return summary, float(np.abs(survival - truth)[times <= 2].max())
