"""One stage of backward induction: a step's surplus for each time at which it could start.

Solving an auction for every start would cost far more than the tasks themselves, and only the
surplus is wanted, not the plan. So plans are grown one hire at a time, on a few hire times, and all
are scored at all starts in one product of matrices. The best at each start gives the curve, which
comes within about 1% of the solver's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.auction import Bidder, Market
from hedgebid_marketplace.auction.fields import Floats

# As shares of the deadline. Both grids are finer where little time has passed or is left, since a
# deadline may be thousands of times a duration.
_STARTS = np.append(np.linspace(0, 1, 49)[:-1], [*(1 - 0.5 ** np.arange(1, 15) / 48), 1])
_LAGS = np.append(np.append(0, np.geomspace(1e-7, 0.04, 30)), np.linspace(0, 1, 65)[3:])
_MIDDLES = (_LAGS[:-1] + _LAGS[1:]) / 2
_HIRE_TIMES = np.array([0, 0.5, 0.9, 1.3, 1.8, 2.6, 5])  # times the best provider's median
_LATE_HIRE_TIMES = (0.4, 0.7)
_GUIDING_STARTS = [0, 10, 20, 28, 35, 41]
_MOST_CANDIDATES = 12
_MOST_FIRST_HIRES = 4
_LEAST_GAIN = 1e-3  # of the value, for one more hire to be tried


@dataclass(frozen=True)
class SurplusCurve:
    """Amounts that never rise, at times that rise from 0."""

    times: Floats
    amounts: Floats


@dataclass(frozen=True)
class _Plans:
    waiting: Floats  # [plan, class, lag]: the chance of no result yet
    costs: Floats  # [plan, hire time]: the virtual cost of the hires that are due then
    hired: NDArray[np.bool_]  # [plan, candidate]

    def __getitem__(self, chosen: NDArray[np.intp]) -> "_Plans":
        return _Plans(self.waiting[chosen], self.costs[chosen], self.hired[chosen])


class StepValue:
    """The market of one step, whose value and curve count from the chain's start."""

    def __init__(self, market: Market, mechanism: str) -> None:
        self._market = market
        self._mechanism = mechanism
        weights = np.array(market.classes or (1.0,))
        self._weights = weights / weights.sum()
        self._points = np.array([(0, 1), *(p for p in market.value_curve or () if p[0] > 0)])
        self._result_worth = self._worth(_MIDDLES[:, None] + _STARTS)  # [lag, start]
        self._hire_lags = np.zeros(1, np.intp)
        self._kept = self._search()

    def surplus(self, branches: int) -> SurplusCurve:
        """The expected virtual surplus by start, for a step that needs this many results."""
        best = np.zeros(len(_STARTS))
        for plans in self._kept:
            best = np.maximum(best, self._score(plans, branches).max(axis=0))
        return SurplusCurve(_STARTS * self._market.deadline, np.minimum.accumulate(best))

    def branch(self, branches: int) -> SurplusCurve | None:
        """What one of several results is worth, when the step starts now and needs them all.

        It is the mean worth at the later of its own time and the others' end. The others are taken
        to succeed, and a branch is worth at least an equal part of the whole. Otherwise a doubt
        about a new provider, raised to the power of a long list, would leave nothing worth doing.
        """
        if not self._kept:
            return None
        scores = np.concatenate([self._score(plans)[:, 0] for plans in self._kept])
        waiting = np.concatenate([plans.waiting for plans in self._kept])[scores.argmax()]
        done = np.maximum(1 - self._weights @ waiting, 0)
        if done[-1] <= 0:
            return None
        others = (done / done[-1]) ** (branches - 1)
        later = np.diff(others) * self._result_worth[:, 0]
        worth = self._worth(_LAGS)
        amounts = others * worth + np.append(np.cumsum(later[::-1])[::-1], 0)
        floored = np.minimum.accumulate(np.maximum(amounts, worth / branches))
        return SurplusCurve(_LAGS * self._market.deadline, floored)

    def _search(self) -> list[_Plans]:
        """The best few plans of one hire, of two, and so on."""
        market = self._market
        posted = self._mechanism == "posted"
        budget = market.budget * (1 + 1e-9) if posted and market.budget is not None else np.inf
        cap = market.max_hires if posted else market.hire_cap
        bidders = [each for each in market.providers if self._cost(each) <= budget]
        if not bidders or cap == 0:
            return []
        costs = np.array([self._cost(bidder) for bidder in bidders])
        alone = np.array([self._survival(bidder, _LAGS[None, :])[0] for bidder in bidders])
        singles = self._score(_Plans(alone, costs[:, None], np.empty(0, bool)))
        chosen = np.argsort(-singles[:, _GUIDING_STARTS].sum(axis=1))[:_MOST_CANDIDATES]
        costs = costs[chosen]
        self._hire_lags = self._choose_hire_lags(self._weights @ alone[chosen[0]])
        lags = _LAGS - _LAGS[self._hire_lags, None]
        table = np.array([self._survival(bidders[each], lags) for each in chosen])
        at_once = np.outer(costs, self._hire_lags == 0)
        kept = [_Plans(table[:, 0], at_once, np.eye(len(chosen), dtype=bool))]
        plans = kept[0][np.arange(min(len(chosen), _MOST_FIRST_HIRES))]
        best = singles[:, _GUIDING_STARTS].max(axis=0)
        most_hires = 1 if self._mechanism == "single" else cap or len(chosen)
        for _ in range(most_hires - 1):
            plans = _extended(plans, table, costs, budget)
            if not len(plans.costs):
                break
            scores = self._score(plans)[:, _GUIDING_STARTS]
            plans = plans[np.unique(scores.argmax(axis=0))]
            kept.append(plans)
            if (scores.max(axis=0) - best).max() < _LEAST_GAIN * market.value:
                break
            best = np.maximum(best, scores.max(axis=0))
        return kept

    def _choose_hire_lags(self, waiting: Floats) -> NDArray[np.intp]:
        if self._mechanism in ("single", "simultaneous"):
            return np.zeros(1, np.intp)
        median = _LAGS[np.argmax(waiting <= (1 + waiting[-1]) / 2)]
        wanted = np.append(median * _HIRE_TIMES, _LATE_HIRE_TIMES)
        return np.unique(np.searchsorted(_LAGS, wanted[wanted < 1]))

    def _score(self, plans: _Plans, branches: int = 1) -> Floats:
        """[plan, start]: the expected worth of the results, less the virtual cost."""
        waiting = plans.waiting[:, 0] if len(self._weights) == 1 else self._weights @ plans.waiting
        done = 1 - waiting if branches == 1 else (1 - waiting) ** branches
        # A hire that would come after the deadline is never made.
        in_time = _LAGS[self._hire_lags, None] + _STARTS < 1
        spend = (plans.costs * waiting[:, self._hire_lags]) @ in_time.astype(float)
        return np.asarray(np.diff(done) @ self._result_worth - branches * spend)

    def _survival(self, bidder: Bidder, lags: Floats) -> Floats:
        """[row of `lags`, class, lag]"""
        each = bidder.duration
        by_class = each if isinstance(each, Sequence) else [each] * len(self._weights)
        seconds = lags * self._market.deadline
        return np.stack([np.where(lags > 0, one.survival(seconds), 1) for one in by_class], axis=1)

    def _worth(self, shares_of_time: Floats) -> Floats:
        shares = np.interp(shares_of_time * self._market.deadline, *self._points.T)
        return np.where(shares_of_time <= 1, self._market.value * shares, 0)

    def _cost(self, bidder: Bidder) -> float:
        """NaN for a bid that its prior shuts out, so that it is within no budget."""
        prior = bidder.cost_prior
        if prior is not None and bidder.bid > prior.high:
            return np.nan
        if self._mechanism == "posted" or prior is None:
            return bidder.bid
        return prior.virtual_cost(max(bidder.bid, prior.low))


def _extended(plans: _Plans, table: Floats, costs: Floats, budget: float) -> _Plans:
    """Each plan with each further hire. `table` is [candidate, hire time, class, lag]."""
    affordable = plans.costs.sum(axis=1)[:, None] + costs <= budget
    plan, candidate = np.nonzero(~plans.hired & affordable)
    times = table.shape[1]
    waiting = plans.waiting[plan, None] * table[candidate]
    due = plans.costs[plan, None] + costs[candidate, None, None] * np.eye(times)
    hired = plans.hired[plan] | np.eye(len(costs), dtype=bool)[candidate]
    return _Plans(
        waiting.reshape(-1, *table.shape[2:]), due.reshape(-1, times), hired.repeat(times, axis=0)
    )
