"""From a task's bids to its award: the learner's durations, the priors, and the solver."""

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from zlib import crc32

import numpy as np
from pydantic import JsonValue, TypeAdapter

from hedgebid_broker.protocol.messages import Award, BestSingle, PlannedHire, Rules
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.messages.terms import Curve
from hedgebid_broker.protocol.money import MILLION, as_amount
from hedgebid_marketplace.auction import (
    Bidder,
    CostPrior,
    Duration,
    Lognormal,
    Market,
    Solution,
    UniformPrior,
    score,
    solve,
)
from hedgebid_marketplace.auction.scoring import still_waiting
from hedgebid_marketplace.learning import Candidate, SkillLearner, TaskRecord
from hedgebid_marketplace.settings import ProviderSettings, SkillSettings
from hedgebid_marketplace.store.history import StoredHistory
from hedgebid_marketplace.task import Offer

# A declared median m stands for a lognormal that is below m/5 or above 5m one time in nine.
DECLARED_SIGMA = 1.0
_DURATION: TypeAdapter[Duration] = TypeAdapter(Duration)
_NO_SETTINGS = ProviderSettings()
# Fractions of the horizon, 7% apart: a result may come far sooner than its deadline.
_MOMENTS = np.append(0, np.geomspace(1e-6, 1, 200))


@dataclass(frozen=True, slots=True)
class AuctionInput:
    """One auction to solve."""

    key: str
    value: float
    horizon: float
    task_class: str | None
    rules: Rules
    bids: Mapping[str, Offer]  # never changed; with standing bids, often the same object again
    now: float  # on the store's clock
    consumer: str = ""
    stream: bool = False
    # From now on, as shares of `value`, which is what a result is worth now. None: it is level.
    value_curve: Curve | None = None
    # For a later round: the seconds that each running hire has run, with its declared duration.
    running: Mapping[str, tuple[float, Declared | None]] = field(default_factory=dict)
    hired: int = 0  # hires so far. `rules` already have the cap and the budget that are left.


def declared_duration(declared: float | dict[str, JsonValue] | None) -> Duration | None:
    """Raises ValueError if it is no duration."""
    if declared is None:
        return None
    return _parse_duration(json.dumps(declared) if isinstance(declared, dict) else declared)


@lru_cache(maxsize=4096)
def _parse_duration(declared: float | str) -> Duration:
    if isinstance(declared, str):
        return _DURATION.validate_json(declared)
    return Lognormal(median=declared, sigma=DECLARED_SIGMA)


@lru_cache(maxsize=4096)
def _prior(configured: CostPrior | None, max_price: float) -> CostPrior | None:
    if configured is None:
        return UniformPrior(low=0, high=max_price)
    return configured.capped(max_price) if configured.low <= max_price else None


class Pricer:
    """Prices one skill. Only `remember` may be called from outside the solver's thread."""

    def __init__(self, settings: SkillSettings, past: StoredHistory | None) -> None:
        """With no past, nothing is learned: declared durations are believed."""
        self._settings = settings
        self._past = past
        self._learns = past is not None
        self._learner: SkillLearner | None = None
        self._unread: deque[TaskRecord] = deque()

    def remember(self, record: TaskRecord) -> None:
        if self._learns:
            self._unread.append(record)

    def learner(self) -> SkillLearner:
        if self._learner is None:
            past, self._past = self._past, None
            self._learner = SkillLearner(past.records(), past.memo) if past else SkillLearner()
        while self._unread:
            self._learner.observe(self._unread.popleft())
        return self._learner

    def reuse(self, lot: AuctionInput) -> Award | None:
        """The award, if it is known without solving. For the event loop."""
        return None

    def memo(self) -> str | None:
        return self.learner().memo() if self._learns else None

    def price(self, lot: AuctionInput) -> Award:
        learner = self.learner()
        suspended = [name for name in sorted(lot.bids) if learner.suspended_until(name, lot.now)]
        market, believed = self._markets(lot, sorted(lot.bids.keys() - set(suspended)), learner)
        solution = solve(market, mechanism=lot.rules.mechanism)
        if believed:
            market, solution = believed, _rescored(believed, solution)
        return Award(
            plan=tuple(
                PlannedHire(
                    provider=hire.provider,
                    start=hire.start,
                    payment=max(
                        lot.bids[hire.provider].cost,
                        min(lot.rules.max_price, round(hire.payment * MILLION)),
                    ),
                    hire_probability=hire.hire_probability,
                )
                for hire in solution.plan
            ),
            success_probability=solution.success_probability,
            virtual_surplus=solution.virtual_surplus,
            expected_spend=solution.expected_spend,
            expected_time=_expected_time(market, solution),
            optimal=solution.optimal,
            best_single=_best_single(market, None if believed else solution),
            suspended=tuple(suspended),
        )

    def _markets(
        self, lot: AuctionInput, names: list[str], learner: SkillLearner
    ) -> tuple[Market, Market | None]:
        """The market to plan for and, if that is hopeful about someone, the one to predict from."""
        max_price = as_amount(lot.rules.max_price)
        candidates, priors = [], {}
        for name in names:
            own = self._settings.providers.get(name, _NO_SETTINGS)
            if prior := _prior(own.cost_prior or self._settings.cost_prior, max_price):
                priors[name] = prior
                declared = declared_duration(lot.bids[name].duration)
                pinned = own.duration or (None if self._learns else declared)
                candidates.append(Candidate(name, declared, pinned))
        forecast = learner.forecast(
            candidates,
            horizon=lot.horizon,
            task_class=lot.task_class,
            seed=crc32(lot.key.encode()) if self._learns else None,
        )

        def market(durations: dict[str, Duration | list[Duration]]) -> Market:
            return Market(
                value=lot.value,
                deadline=lot.horizon,
                max_hires=lot.rules.max_hires,
                classes=forecast.classes,
                providers=[
                    Bidder(
                        id=name,
                        bid=as_amount(lot.bids[name].cost),
                        cost_prior=prior,
                        duration=durations[name],
                    )
                    for name, prior in priors.items()
                ],
            )

        return market(forecast.durations), market(forecast.believed) if forecast.believed else None


def _rescored(market: Market, solution: Solution) -> Solution:
    """The same starts and payments, with the figures that they lead to in `market`."""
    scored = score(market, {hire.provider: hire.start for hire in solution.plan})
    chances = scored.hire_probabilities
    worth = market.value * scored.success_probability
    spend = sum(chances[hire.provider] * hire.payment for hire in solution.plan)
    virtual_spend = sum(
        chances[each.id] * each.cost_prior.virtual_cost(max(each.bid, each.cost_prior.low))
        for each in market.providers
        if each.id in chances
    )
    return replace(
        solution,
        plan=tuple(
            replace(hire, hire_probability=chances[hire.provider]) for hire in solution.plan
        ),
        success_probability=scored.success_probability,
        virtual_surplus=worth - virtual_spend,
        expected_spend=spend,
        expected_revenue=worth - spend,
        optimal=False,
    )


def _expected_time(market: Market, solution: Solution) -> float | None:
    if not solution.plan:
        return None
    times = _MOMENTS * market.deadline
    waiting = still_waiting(market, {hire.provider: hire.start for hire in solution.plan}, times)
    results = waiting[:-1] - waiting[1:]
    total = results.sum()
    return float(results @ (times[:-1] + times[1:]) / (2 * total)) if total > 0 else None


def _best_single(market: Market, solution: Solution | None) -> BestSingle | None:
    if solution is None or len(solution.plan) > 1:
        solution = solve(market, mechanism="single", payments=False)
    if not solution.plan:
        return None
    return BestSingle(
        provider=solution.plan[0].provider,
        success_probability=solution.success_probability,
        virtual_surplus=solution.virtual_surplus,
    )
