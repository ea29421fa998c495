"""Three places to play a market: the real auctioneer, the pricer alone, and the bare learner."""

import asyncio
import math
from contextlib import asynccontextmanager
from copy import deepcopy
from dataclasses import dataclass

from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import Rules
from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from hedgebid_marketplace.offline.backtest.policies import Goal
from hedgebid_marketplace.offline.backtest.replay import Plan, race
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer, declared_duration
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.store.history import StoredHistory
from hedgebid_marketplace.task import Offer

SKILL = "work"
VALUE = 10.0


@dataclass
class Row:
    """How one provider meets one task."""

    cost: float
    seconds: float
    fails: bool = False


@dataclass
class Result:
    completed: bool
    starts: dict[str, float]
    paid: dict[str, float]

    @property
    def revenue(self):
        return VALUE * self.completed - sum(self.paid.values())

    def led_by(self, name):
        """Whether the provider was hired first, and alone."""
        first = min(self.starts.values(), default=0)
        return [each for each, start in self.starts.items() if start <= first + 1e-3] == [name]


class RealStage:
    """Scripted providers that act out a row each for every task."""

    def __init__(self, market):
        self.market, self.rows = market, {}

    @property
    def now(self):
        return self.market.now

    async def join(self, name, declares=None):
        await self.market.provider(
            name,
            SKILL,
            cost=lambda call: self.rows[name].cost,
            duration=lambda call: self.rows[name].seconds,
            fail=lambda call: self.rows[name].fails,
            declares=lambda call: declares,
        )

    async def task(self, rows, deadline, task_class=None):
        self.rows = rows
        outcome = await self.market.outsource(
            SKILL, "x", value=VALUE, deadline=deadline, max_price=1, task_class=task_class
        )
        await self.market.settle()
        return Result(
            outcome.status == "completed",
            {hire.provider: hire.at for hire in outcome.hires},
            {hire.provider: float(hire.payment) for hire in outcome.hires},
        )

    async def pause(self, seconds):
        await asyncio.sleep(seconds)

    async def read(self, question):
        return await self.market._stage.hosts[0].agent.read_learner(SKILL, question)


class BareStage:
    """The learner and the planner alone, charging virtual costs. It is ten times as fast."""

    def __init__(self, seed):
        self.learner, self.now = SkillLearner(), 0.0
        self._candidates, self._seed = [], seed << 32

    async def join(self, name, declares=None):
        self._candidates.append(Candidate(name, declared_duration(declares)))

    async def task(self, rows, deadline, task_class=None):
        learner = self.learner
        self._seed += 1
        allowed = [c for c in self._candidates if not learner.suspended_until(c.name, self.now)]
        self.forecast = learner.forecast(
            allowed, horizon=deadline, task_class=task_class, seed=self._seed
        )
        charges = {c.name: 2 * rows[c.name].cost for c in allowed}
        self.plan = Goal(VALUE, float(deadline)).plan(self.forecast, charges)
        runs = race(self.plan, {n: _unstopped(n, rows[n]) for n in self.plan.starts}, deadline)
        self.now += max((run.start + run.seconds for run in runs), default=0)
        learner.observe(
            TaskRecord(at=self.now, runs=runs, deadline=deadline, task_class=task_class)
        )
        return Result(
            any(run.outcome == "ok" for run in runs),
            {run.provider: run.start for run in runs},
            {run.provider: charges[run.provider] for run in runs},
        )

    async def pause(self, seconds):
        self.now += seconds

    async def read(self, question):
        return question(self.learner)


def rules(mechanism="wgpa", max_price=1.0, **more):
    waits = dict.fromkeys(["window", "patience", "confirm_timeout", "absence_grace"], 1)
    max_price = round(max_price * 1e6)
    return Rules(mechanism=mechanism, max_price=max_price, max_result=1, **waits, **more)


def offers(costs, declares=None):
    declares = declares if isinstance(declares, dict) else dict.fromkeys(costs, declares)
    return {n: Offer("main", round(cost * 1e6), declares.get(n), 0) for n, cost in costs.items()}


class Desk:
    """The live pricer with no market around it. Tasks come one after another."""

    def __init__(self, settings=None, past=StoredHistory([], None), seed=0):  # noqa: B008
        self.pricer = Pricer(settings or SkillSettings(), past)
        self.now, self.tasks, self.solves, self._seed = 0.0, 0, 0, seed

    def lot(self, bids, value=VALUE, horizon=3.0, rules=rules(), **more):  # noqa: B008
        key = f"shop:{self._seed}-{self.tasks}"
        more = {"consumer": "shop"} | more
        return AuctionInput(key, value, horizon, None, rules, bids, self.now, **more)

    def award(self, lot):
        award = self.pricer.reuse(lot)
        self.solves += award is None
        return award or self.pricer.price(lot)

    def copy(self):
        """A desk in the same state, caches included, to try another bid on."""
        locks = [outlook._lock for outlook in (self.pricer._blank, *self.pricer._latest.values())]
        return deepcopy(self, {id(lock): lock for lock in locks})

    def task(self, bids, rows, **terms):
        """Returns the task's record, and what it paid."""
        lot = self.lot(bids, **terms)
        record, paid = self.play(lot, self.award(lot), rows)
        self.pricer.remember(record)
        return record, paid

    def play(self, lot, award, rows):
        """`rows` has each provider's seconds, or its seconds and an outcome other than ok."""
        unstopped = {hire.provider: _run(hire.provider, rows[hire.provider]) for hire in award.plan}
        starts, busy, saved = {}, 0.0, 0.0
        for hire in award.plan:  # Once every hire has failed, the rest of the plan moves forward.
            start = starts[hire.provider] = min(hire.start - saved, busy)
            run, saved = unstopped[hire.provider], hire.start - start
            busy = max(busy, start + run.seconds) if run.outcome == "failed" else math.inf
        runs = race(Plan(starts, award.success_probability), unstopped, lot.horizon)
        self.now += max((run.start + run.seconds for run in runs), default=0)
        self.tasks += 1
        record = TaskRecord(
            at=self.now,
            runs=runs,
            deadline=lot.horizon,
            completed=any(run.outcome == "ok" for run in runs),
            consumer=lot.consumer,
            stream=lot.stream,
            predicted_success=award.success_probability,
        )
        hired = {run.provider for run in runs}
        return record, sum(hire.payment for hire in award.plan if hire.provider in hired) / 1e6


def _run(name, row):
    seconds, outcome = row if isinstance(row, tuple) else (row, "ok")
    return _unstopped(name, Row(0, seconds, outcome != "ok"))


def _unstopped(name, row):
    if row.seconds == math.inf:
        return Run(provider=name, outcome="censored", seconds=1e12)
    return Run(provider=name, outcome="failed" if row.fails else "ok", seconds=row.seconds)


@asynccontextmanager
async def real(seed, **settings):
    async with Market(seed=seed, settings=settings) as market:
        yield RealStage(market)


@asynccontextmanager
async def bare(seed):
    yield BareStage(seed)
