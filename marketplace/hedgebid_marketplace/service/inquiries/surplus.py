"""One stage of backward induction: a step's surplus for each time at which it could start.

Solving an auction for every start would cost more than the tasks themselves. So a few are solved,
and their plans, with stretched and shortened variants, are scored at all starts in one product of
matrices. The best plan at each start gives the curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedgebid_broker.protocol.messages.terms import Curve
from hedgebid_marketplace.auction import Market, Solution, solve
from hedgebid_marketplace.auction.fields import Floats

# As shares of the deadline. Both grids are finer where little time has passed or is left, since a
# deadline may be thousands of times a duration.
_FINE = 0.5 ** np.arange(14, 0, -1)
_STARTS = np.append(np.linspace(0, 1, 49)[:-1], [*(1 - _FINE[::-1] / 48), 1])
_LAGS = np.unique(np.concatenate([np.linspace(0, 1, 97), np.geomspace(1e-6, 0.06, 40)]))
_MIDDLES = (_LAGS[:-1] + _LAGS[1:]) / 2
_SOLVED_STARTS = (0, 0.4, 0.7)
_STRETCHES = np.array([1, 0, 0.5, 1.5])


@dataclass(frozen=True)
class SurplusCurve:
    """Amounts that never rise, at times that rise from 0."""

    times: Floats
    amounts: Floats


class StepValue:
    """The market of one step, whose value and curve count from the chain's start."""

    def __init__(self, market: Market, mechanism: str) -> None:
        self._market = market
        self._mechanism = mechanism
        self._bidders = {bidder.id: bidder for bidder in market.providers}
        weights = np.array(market.classes or (1.0,))
        self._weights = weights / weights.sum()
        self._points = np.array([(0, 1), *(p for p in market.value_curve or () if p[0] > 0)])

    def surplus(self, branches: int) -> SurplusCurve:
        """The expected virtual surplus by start, for a step that needs this many results."""
        deadline = self._market.deadline
        starts = _STARTS * deadline
        worth = self._worth(starts[:, None] + _MIDDLES * deadline)
        best = np.zeros(len(starts))
        for share in _SOLVED_STARTS:
            solution = self._solve(share * deadline)
            if not solution.plan:
                break
            hire_times, waiting = self._variants(solution)
            costs = np.array([self._cost(hire.provider) for hire in solution.plan])
            expected = (costs[:, None] * _hire_chances(hire_times / deadline, waiting))[..., None]
            # A hire that would come after the deadline is never made.
            spend = np.cumsum(expected * (hire_times[..., None] + starts < deadline), axis=0)
            gain = np.diff((1 - waiting) ** branches) @ worth.T
            best = np.maximum(best, (gain - branches * spend).max(axis=(0, 1)))
        return SurplusCurve(starts, np.maximum.accumulate(best[::-1])[::-1])

    def branch(self, branches: int) -> SurplusCurve | None:
        """What one of several results is worth, when the step starts now and needs them all.

        It is the mean worth at the later of its own time and the others' end. The others are taken
        to succeed, and a branch is worth at least an equal part of the whole. Otherwise a doubt
        about a new provider, raised to the power of a long list, would leave nothing worth doing.
        """
        solution = self._solve(0)
        if not solution.plan:
            return None
        done = 1 - self._variants(solution)[1][-1, 0]
        if done[-1] <= 0:
            return None
        others = (done / done[-1]) ** (branches - 1)
        times = _LAGS * self._market.deadline
        later = np.diff(others) * self._worth(_MIDDLES * self._market.deadline)
        worth = self._worth(times)
        amounts = others * worth + np.append(np.cumsum(later[::-1])[::-1], 0)
        return SurplusCurve(times, np.minimum.accumulate(np.maximum(amounts, worth / branches)))

    def _worth(self, times: Floats) -> Floats:
        shares = np.interp(times, *self._points.T)
        return np.where(times <= self._market.deadline, self._market.value * shares, 0)

    def _solve(self, start: float) -> Solution:
        market = self._market
        value = float(self._worth(np.array(start)))
        curve: Curve | None = None
        if value and market.value_curve:
            share = value / market.value
            curve = tuple(
                (t - start, min(1, s / share)) for t, s in market.value_curve if t > start
            )
        later = {"value": value, "deadline": market.deadline - start, "value_curve": curve or None}
        return solve(market.model_copy(update=later), mechanism=self._mechanism, payments=False)

    def _variants(self, solution: Solution) -> tuple[Floats, Floats]:
        """Hire times [hire, stretch], and the chance of no result at each lag [hire, stretch, lag]
        if the plan stops after that hire."""
        hire_times = np.outer([hire.start for hire in solution.plan], _STRETCHES)
        survival = []
        for hire, times in zip(solution.plan, hire_times, strict=True):
            lags = _LAGS * self._market.deadline - times[:, None]
            each = self._bidders[hire.provider].duration
            by_class = each if isinstance(each, Sequence) else [each] * len(self._weights)
            survival.append([np.where(lags > 0, one.survival(lags), 1) for one in by_class])
        return hire_times, np.einsum("hcsl,c->hsl", np.cumprod(survival, axis=0), self._weights)

    def _cost(self, provider: str) -> float:
        bidder = self._bidders[provider]
        if self._mechanism == "posted" or bidder.cost_prior is None:
            return bidder.bid
        return bidder.cost_prior.virtual_cost(max(bidder.bid, bidder.cost_prior.low))


def _hire_chances(hire_shares: Floats, waiting: Floats) -> Floats:
    """[hire, stretch]: the chance that the hires before it have no result at its time."""
    chances = np.ones(hire_shares.shape)
    for hire, stretch in np.ndindex(len(waiting) - 1, len(_STRETCHES)):
        share = hire_shares[hire + 1, stretch]
        chances[hire + 1, stretch] = np.interp(share, _LAGS, waiting[hire, stretch])
    return chances
