"""Two places to play a market: the real auctioneer in virtual time, and the bare learner."""

import asyncio
import math
from contextlib import asynccontextmanager
from dataclasses import dataclass

from hedgebid.testing import Market
from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from hedgebid_marketplace.offline.backtest.policies import Terms
from hedgebid_marketplace.offline.backtest.replay import race
from hedgebid_marketplace.service.dispatch.pricing import declared_duration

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
        self.plan = Terms(VALUE, float(deadline)).plan(self.forecast, charges)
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
