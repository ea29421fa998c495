"""A market as the planners see it: no bids, no names, and money in a unit of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .durations import BaseDuration, Exponential
from .fields import Floats, Ints
from .market import Bidder, Market
from .worth import ValueShares

MAX_PLAN = 200
"""No plan holds more hires, which bounds the work of pricing it."""
TIME_TOLERANCE = 1e-12
"""Times closer than this share of the deadline are the same instant."""
PROBES = 2.0 ** np.arange(-45, 0.25, 0.5)
"""Shares of the deadline at which a first look at the durations is taken. The last is 1."""


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """A plan. Its loss, the value forgone + Σ cost × hire probability, is linear in the costs."""

    starts: Floats
    """Per provider, as a share of the deadline; infinite for those left out."""
    hire_probabilities: Floats
    failure: float
    fixed_loss: float
    """The value lost by failure and by waiting, plus the tiny charges that break ties."""
    proven: bool

    def loss(self, costs: Floats) -> float:
        return self.fixed_loss + float(self.hire_probabilities @ costs)

    def hired(self) -> list[int]:
        """Providers in order of start."""
        members: list[int] = self.hire_probabilities.nonzero()[0].tolist()
        return sorted(members, key=self.starts.item)


class Problem:
    """One market's durations and limits. Times are shares of the deadline."""

    def __init__(
        self,
        market: Market,
        bidders: Sequence[Bidder],
        *,
        posted: bool = False,
        budget: float = math.inf,
    ) -> None:
        """`bidders` has the running hires first. If `posted`, their bids are known prices."""
        self.size = len(bidders)
        self.running = sum(bidder.running for bidder in bidders)
        self.deadline = market.deadline
        # Tolerances are absolute in this unit, so the market's own unit changes nothing.
        if posted:
            dearest = max((bidder.bid for bidder in bidders[self.running :]), default=0.0)
            allowed = self.size if market.max_hires is None else market.max_hires
        else:
            dearest, allowed = market.highest_price, market.hire_cap
        self.money_unit = min(market.value, dearest) or market.value or 1.0
        self.value = market.value / self.money_unit
        allowed = min(allowed + self.running, self.size)
        self.cap = min(allowed, max(MAX_PLAN, self.running))
        self.cap_is_ours = self.cap < allowed
        self.budget = budget / self.money_unit
        """The most that the costs in a plan may add up to."""
        worth = market.worth()
        self.worth = worth and ValueShares(worth.times / market.deadline, worth.shares)
        self.final_value = self.value * float(worth.shares[-1]) if worth else self.value
        """What a result at the deadline is worth."""

        weights = market.classes or (1.0,)
        kept = [z for z, weight in enumerate(weights) if weight]
        if not any(isinstance(bidder.duration, tuple) for bidder in bidders):
            kept = kept[:1]
        total = sum(weights[z] for z in kept)
        self.weights = np.array([weights[z] / total for z in kept])
        self._durations: list[list[BaseDuration]] = [
            [each[z] for z in kept] if isinstance(each, Sequence) else [each]
            for each in (bidder.duration for bidder in bidders)
        ]
        self.rows = self.size * len(kept)
        self.cells = 0
        """How many survivals have been tabulated, as a measure of the memory that planners hold."""

    def survival(self, shares: Floats) -> Floats:
        """Indexed by class, provider and time, with times as shares of the deadline."""
        times = (shares + TIME_TOLERANCE) * self.deadline
        table = np.empty((len(self.weights), self.size, len(times)))
        self.cells += table.size
        for provider, durations in enumerate(self._durations):
            if len(durations) == 1:
                table[:, provider] = durations[0].survival(times)
            else:
                for z, duration in enumerate(durations):
                    table[z, provider] = duration.survival(times)
        return table

    def survival_of(self, provider: int, shares: Floats) -> Floats:
        """One provider's part of `survival`."""
        times = (shares + TIME_TOLERANCE) * self.deadline
        table = np.empty((len(self.weights), len(times)))
        self.cells += table.size
        table[:] = [duration.survival(times) for duration in self._durations[provider]]
        return table

    @cached_property
    def probed(self) -> Floats:
        """`survival` at `PROBES`."""
        return self.survival(PROBES)

    @cached_property
    def time_scale(self) -> float:
        """About when the quickest provider has delivered half of what it will."""
        survival = np.einsum("z,zit->it", self.weights, self.probed)
        halfway = (survival[:, :1] + survival[:, -1:]) / 2
        # One that seldom delivers must not set the scale for those that do.
        gives = survival[:, 0] - survival[:, -1]
        reached = ((survival <= halfway) & (gives > 0.05 * gives.max())[:, None]).any(axis=0)
        return float(PROBES[reached.argmax()]) if reached.any() else 1.0

    @cached_property
    def misses(self) -> Floats:
        """By class and provider: the chance of no result in time after a start at 0."""
        if self.rates is not None:
            return np.exp(-self.rates)[None, :]
        return self.probed[:, :, -1].copy()

    @cached_property
    def rates(self) -> Floats | None:
        """Results per deadline, if all who can finish in time have one plain exponential.

        The planners for those know no falling value, running hire or budget, so then it is None.
        """
        if self.worth or self.running or self.budget < math.inf:
            return None
        rates = []
        for provider, (first, *others) in enumerate(self._durations):
            if isinstance(first, Exponential) and not first.never and not others:
                rates.append(first.rate * self.deadline)
            elif self._is_hopeless(provider):
                rates.append(0.0)
            else:
                return None
        return np.array(rates) if any(rates) else None

    @cached_property
    def jumps(self) -> list[Floats] | None:
        """Per provider, the times up to the deadline when a result can come, if all are few."""
        result = []
        for provider, durations in enumerate(self._durations):
            parts = [part for each in durations if (part := each.jumps()) is not None]
            if len(parts) < len(durations):
                if not self._is_hopeless(provider):
                    return None
                parts = [np.empty(0)]
            times = parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))
            shares = times / self.deadline
            result.append(shares[: shares.searchsorted(1 + TIME_TOLERANCE, side="right")])
        return result

    def is_smooth(self) -> bool:
        return all(each.is_smooth() for durations in self._durations for each in durations)

    def _is_hopeless(self, provider: int) -> bool:
        return bool(self.probed[:, provider, -1].min() == 1)

    def worth_hiring(self, costs: Floats) -> Ints:
        """The providers that cost less than the most they could add to any plan."""
        chance = 1 - self.misses[0] if len(self.weights) == 1 else self.misses.min(axis=0) < 1
        return np.flatnonzero(costs < self.value * chance)

    def at_once(
        self, members: Sequence[int], *, proven: bool, loss: float | None = None
    ) -> Schedule:
        """The plan that starts `members` at 0. Under a falling value, give the value it loses."""
        chosen = list(members)
        starts, probabilities = np.full(self.size, np.inf), np.zeros(self.size)
        starts[chosen], probabilities[chosen] = 0, 1
        failure = float(self.weights @ self.misses[:, chosen].prod(axis=1))
        loss = self.value * failure if loss is None else loss
        return Schedule(starts, probabilities, failure, loss, proven)
