"""Local search with seeded kicks, for any durations and any number of providers."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..fields import Floats
from ..kernels.order_search import search_orders
from ..problem import Schedule
from .base import Near, Planner
from .exponential import FREE, contenders, timed
from .lattice import tabulate
from .on_lattice import LatticeSearch
from .simultaneous import Simultaneous

# Work is counted in table look-ups, of about a nanosecond each.
_PLAN_WORK = 20_000_000
_PRICING_WORK = 24_000_000
_ORDER_WORK = 20_000_000
_LONG_PLAN = 12
_SOME_KICKS = 32
_MOST_STEPS_BACK = 3
_MOST_LEADERS = 4
_FEW_PROVIDERS = 6
_LOW_STAKE = 2e-4
_HIGH_STAKE = 0.02
"""A search with less at stake gets fewer kicks."""


def _fewer(kicks: int, near: Near) -> int:
    return int(kicks * min(near.stake / _HIGH_STAKE, 1) / 2)


class Fast(Planner):
    """Searches orders of exponential providers, and a lattice of starts for any others."""

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        if self.problem.rates is not None:
            return self._over_orders(self.problem.rates, costs, near)
        found = self._on_lattice(costs, near)
        if near and _HIGH_STAKE <= near.stake < np.inf and self._search.tables.big_jumps:
            # Without its main hire the best plan may be far from the old one. A fresh search
            # also owes nothing to that hire's bid, which therefore cannot steer it.
            return min(found, self._on_lattice(costs, None), key=lambda plan: plan.loss(costs))
        return found

    def _over_orders(self, rates: Floats, costs: Floats, near: Near | None) -> Schedule:
        problem = self.problem
        candidates = contenders(problem, rates, costs)
        if not len(candidates):
            return problem.at_once([], proven=False)
        kicks = min(2 * len(candidates), 100)
        if near is None:
            together = self._together.good_set(costs)
            starts = [[], [each for each in together if problem.misses[0, each] < 1]]
        else:
            starts, kicks = [near.schedule.hired()], _fewer(kicks, near)
        seeds = np.zeros((len(starts), problem.cap + 1), np.int64)
        for seed, order in zip(seeds, starts, strict=True):
            seed[: len(order)], seed[-1] = order, len(order)
        best = np.empty(problem.cap + 1, np.int64)
        work_limit = _ORDER_WORK // (1 if near is None else 8)
        search_orders(
            rates, costs + FREE, problem.value, candidates, seeds, kicks, work_limit, best
        )
        return timed(problem, rates, costs, best[: best[-1]], proven=False)

    @cached_property
    def _search(self) -> LatticeSearch:
        return LatticeSearch(self.problem, tabulate(self.problem))

    @cached_property
    def _together(self) -> Simultaneous:
        return Simultaneous(self.problem)

    def _on_lattice(self, costs: Floats, near: Near | None) -> Schedule:
        problem, search = self.problem, self._search
        size = problem.size - problem.running
        # Large jumps make many more local optima than curves do.
        if search.tables.big_jumps:
            kicks = min(max(60 * size, 600), 900)
        else:
            kicks = min(max(size**2 // 3, min(2 * size**2, _SOME_KICKS)), 100)
        if problem.worth:
            # Each plan costs more to score, so fewer are tried.
            kicks = kicks // 3 if search.tables.big_jumps else kicks // 2
        if near is None:
            # From the empty plan, the first move is to the best single provider.
            nobody, together = [np.inf] * problem.size, [np.inf] * problem.size
            for provider in self._together.good_set(costs):
                together[provider] = 0.0
            seeds = np.array([nobody, together])
            return search.best(costs, seeds, kicks=kicks, work_limit=_PLAN_WORK)

        order, work_limit = near.schedule.hired(), _PLAN_WORK // 2
        chances, hires = near.schedule.hire_probabilities, len(order)
        if hires > _LONG_PLAN:
            # All the payments of a long plan share one allowance, by what each has at stake.
            share = 0.7 * min(near.stake, 1) / chances.sum() + 0.3 / hires
            work_limit = min(int(_PRICING_WORK * share), work_limit)
        seeds, kicks = _rearranged(near, order), _fewer(kicks, near)
        return search.best(costs, seeds, kicks=kicks, work_limit=work_limit, stake=near.stake)


def _rearranged(near: Near, order: list[int]) -> Floats:
    """The old plan, after those in which the dearer provider leaves or goes back in the order.

    The hires that it passes each take the start of the one before. A descent would not find these
    plans, since it moves one hire at a time.
    """
    starts = near.schedule.starts
    if near.dearer is None or near.stake < _LOW_STAKE:
        return starts[None, :]
    old = starts.tolist()
    later = order[order.index(near.dearer) :]
    steps = range(1, min(len(later), _MOST_STEPS_BACK + 1)) if near.stake >= _HIGH_STAKE else ()
    seeds = []
    for back in len(later), *steps:
        seeds.append(seed := old.copy())
        for ahead, behind in pairwise(later[: back + 1]):
            seed[behind] = old[ahead]
        seed[near.dearer] = old[later[back]] if back < len(later) else np.inf
    if near.stake >= _HIGH_STAKE and len(order) <= _LONG_PLAN:
        seeds += _with_other_leaders(seeds[0], near.dearer)
    return np.array([*seeds, old])


def _with_other_leaders(starts: list[float], dearer: int) -> list[list[float]]:
    """The plans in which the first hire changes places with another provider.

    Kicks alone can miss them, and a payment that is worked out without them is far too high.
    """
    ranked = sorted((k for k in range(len(starts)) if k != dearer), key=starts.__getitem__)
    if len(starts) > _FEW_PROVIDERS:
        ranked = [k for k in ranked if starts[k] < np.inf]
    seeds = []
    for other in ranked[1 : 1 + _MOST_LEADERS]:
        seeds.append(seed := starts.copy())
        seed[other], seed[ranked[0]] = starts[ranked[0]], starts[other]
    return seeds
