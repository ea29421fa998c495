"""Truthful payments: the bid, plus the area under the hire probability at all higher bids.

Each plan's loss is a line in one provider's virtual cost, with its hire probability as the slope.
The lower envelope of those lines gives that area without numerical integration.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import count, pairwise
from typing import NamedTuple

from .fields import Floats
from .planners.base import Near, Planner
from .priors import BasePrior, UniformPrior
from .problem import Schedule

_RENT_TOLERANCE = 2e-5
"""As a share of the prior's range."""
_MAX_REFINEMENTS = 60
_MAX_REPLANS = 8


class BidWithPrior(NamedTuple):
    """A bid, within its prior."""

    bid: float
    prior: BasePrior


class _Knot(NamedTuple):
    """The best plan when one provider bids `bid`, whose virtual cost is `cost`."""

    bid: float
    cost: float
    schedule: Schedule


def price(
    planner: Planner, offers: Sequence[BidWithPrior], costs: Floats
) -> tuple[Schedule, dict[int, float]]:
    """The plan, and the payment of each provider in it."""
    pricing = _Pricing(planner, offers, costs)
    schedule = pricing.settle()
    return schedule, pricing.payments(schedule)


class _Pricing:
    def __init__(self, planner: Planner, offers: Sequence[BidWithPrior], costs: Floats) -> None:
        self._planner, self._offers, self._costs = planner, offers, costs
        self._unit = planner.problem.money_unit
        self._pool: list[Schedule] = []
        self._knots: dict[int, list[_Knot]] = {}

    def settle(self) -> Schedule:
        """Plan, explore higher bids, and start over if that turns up a better plan."""
        best = self._plan(self._costs, None)
        for replans in count():
            for provider in best.hired():
                if provider not in self._knots:
                    self._knots[provider] = self._explore(provider, best)
            if best.proven or not self._planner.truthful:
                break
            regrets = self._regrets(best)
            gain = -min(regrets)
            if gain <= 1e-12 or gain <= 1e-12 * (1 + (least := best.loss(self._costs) - gain)):
                break
            best = self._pool[regrets.index(-gain)]
            if gain > _RENT_TOLERANCE * min(least, 1) and replans < _MAX_REPLANS:
                best = self._plan(self._costs, Near(best, math.inf))
        return best

    def payments(self, best: Schedule) -> dict[int, float]:
        regrets, payments = self._regrets(best), {}
        for provider in best.hired():
            bid, prior = self._offers[provider]
            chance = best.hire_probabilities.item(provider)
            slopes = [schedule.hire_probabilities.item(provider) for schedule in self._pool]
            lines = list(zip(regrets, slopes, strict=True))
            if not self._planner.truthful:
                own = {knot.schedule for knot in self._knots[provider]}
                lines = [line for line, s in zip(lines, self._pool, strict=True) if s in own]
            rent = self._rent(provider, chance, lines)
            payments[provider] = min(max(bid + rent / chance, bid), prior.high)
        return payments

    def _regrets(self, best: Schedule) -> list[float]:
        """How much more than `best` each plan in the pool loses, at the real bids."""
        chances, fixed_loss = best.hire_probabilities, best.fixed_loss
        # Subtracting before summing keeps the digits that matter to a rarely hired provider.
        return [
            float((each.hire_probabilities - chances).dot(self._costs))
            + (each.fixed_loss - fixed_loss)
            for each in self._pool
        ]

    def _plan(self, costs: Floats, near: Near | None) -> Schedule:
        self._pool.append(self._planner.plan(costs, near))
        return self._pool[-1]

    def _knot(
        self, provider: int, bid: float, cost: float, previous: _Knot, doubt: float = math.inf
    ) -> _Knot:
        """`doubt` bounds the error that the rent would have without this knot."""
        chance = previous.schedule.hire_probabilities.item(provider)
        if cost <= previous.cost or not chance:
            return _Knot(bid, max(cost, previous.cost), previous.schedule)
        costs = self._costs.copy()
        costs[provider] = cost
        prior = self._offers[provider].prior
        stake = min(chance * (bid - previous.bid), doubt) / (prior.high - prior.low)
        return _Knot(bid, cost, self._plan(costs, Near(previous.schedule, stake, provider)))

    def _explore(self, provider: int, best: Schedule) -> list[_Knot]:
        """Plan at the provider's highest bid, and at both ends of each ironed range on the way."""
        bid, prior = self._offers[provider]
        stops = [(end, flat.level) for flat in prior.flats() for end in flat[:2] if end > bid]
        stops.append((prior.high, prior.virtual_cost(prior.high)))
        knots = [_Knot(bid, self._costs.item(provider), best)]
        ceiling = self._planner.problem.value
        for stop, level in stops:
            if level / self._unit >= ceiling:
                # Nobody is hired at a cost above the task's value, so the area ends there.
                stop = min(max(prior.bid_at(ceiling * self._unit), knots[-1].bid), stop)
                knots.append(self._knot(provider, stop, ceiling, knots[-1]))
                break
            knots.append(self._knot(provider, stop, level / self._unit, knots[-1]))
        if not isinstance(prior, UniformPrior):
            self._refine(provider, knots)
        return knots

    def _refine(self, provider: int, knots: list[_Knot]) -> None:
        """Plan where neighbouring lines cross, wherever the prior's curve makes that matter."""
        prior = self._offers[provider].prior
        doubts: list[tuple[float, int, float, _Knot, _Knot]] = []
        order = count()

        def consider(left: _Knot, right: _Knot) -> None:
            drop = (left.schedule.hire_probabilities - right.schedule.hire_probabilities)[provider]
            span = right.cost - left.cost
            if drop <= 1e-12 or span <= 0:
                return
            gap = right.schedule.loss(self._costs) - left.schedule.loss(self._costs)
            crossing = self._costs[provider] + gap / drop
            share = (crossing - left.cost) / span
            if not 1e-9 < share < 1 - 1e-9:
                return
            # Were the virtual cost straight here, the area would be exact whatever lies between.
            bend = max(
                abs(
                    self._bid_between(prior, left.cost + part * span, left, right)
                    - (left.bid + part * (right.bid - left.bid))
                )
                for part in (share / 2, share, (1 + share) / 2)
            )
            heapq.heappush(doubts, (-drop * bend, next(order), crossing, left, right))

        for left, right in pairwise(knots):
            consider(left, right)
        for _ in range(_MAX_REFINEMENTS):
            if -sum(doubt[0] for doubt in doubts) <= _RENT_TOLERANCE * (prior.high - prior.low):
                break
            doubt, _, crossing, left, right = heapq.heappop(doubts)
            bid = self._bid_between(prior, crossing, left, right)
            middle = self._knot(provider, bid, crossing, left, -doubt)
            knots.insert(knots.index(right), middle)
            consider(left, middle)
            consider(middle, right)

    def _bid_between(self, prior: BasePrior, cost: float, left: _Knot, right: _Knot) -> float:
        return min(max(prior.bid_at(cost * self._unit), left.bid), right.bid)

    def _rent(self, provider: int, chance: float, lines: list[tuple[float, float]]) -> float:
        """The area under the envelope's slope. A line is (regret at the real bid, slope)."""
        prior, knots = self._offers[provider].prior, self._knots[provider]
        origin = knots[0].cost
        if isinstance(prior, UniformPrior):
            rise = knots[-1].cost - origin
            return min(regret + slope * rise for regret, slope in lines) * self._unit / 2
        rent, regret, slope = 0.0, 0.0, chance
        for left, right in pairwise(knots):
            if right.cost == left.cost:
                # A whole ironed range can tie with a rival. The planner's own choice decides.
                tied = left.schedule.hire_probabilities[provider] if left.cost > origin else chance
                rent += float(tied) * (right.bid - left.bid)
                continue
            bid = left.bid
            while True:
                crossings = [((r - regret) / (slope - s), s, r) for r, s in lines if s < slope]
                if not crossings or origin + (first := min(crossings))[0] >= right.cost:
                    break
                switch = max(self._bid_between(prior, origin + first[0], left, right), bid)
                rent += slope * (switch - bid)
                bid, slope, regret = switch, first[1], first[2]
            rent += slope * (right.bid - bid)
        return rent
