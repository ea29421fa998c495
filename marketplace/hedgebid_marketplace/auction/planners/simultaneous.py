"""The paper's second benchmark: any providers, all started at time 0."""

from functools import cache, cached_property
from itertools import combinations

import numpy as np

from ..fields import Floats
from ..kernels.simultaneous import search_sets
from ..problem import Problem, Schedule
from .base import Near, Planner
from .lattice import at_time_zero
from .on_lattice import LatticeSearch

_WORK_LIMIT, _QUICK_WORK = 20_000_000, 100_000
_FEW_PROVIDERS = 8


class Simultaneous(Planner):
    """Hires the best set of providers, all at time 0."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._hazards = 1e-300 - np.log(np.minimum(np.maximum(problem.misses, 1e-100), 1))

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        if problem.worth or problem.running:
            # The bound of the exact search knows only the chance of missing the deadline.
            seeds = np.full((2, problem.size), np.inf)
            if near:
                seeds[1] = near.schedule.starts
            return self._search.best(costs, seeds, kicks=100, work_limit=_WORK_LIMIT)
        members, proven = self._best_set(costs, _WORK_LIMIT)
        return problem.at_once(members, proven=proven)

    @cached_property
    def _search(self) -> LatticeSearch:
        return LatticeSearch(self.problem, at_time_zero(self.problem))

    def good_set(self, costs: Floats) -> list[int]:
        """The best set for a level value, or a good one among many, for a search to start from."""
        if self.problem.size > _FEW_PROVIDERS:
            return self._best_set(costs, _QUICK_WORK)[0]
        sets, members, failures = self._every_set
        return sets[(members.dot(costs) + failures).argmin()]

    @cached_property
    def _every_set(self) -> tuple[list[list[int]], Floats, Floats]:
        problem = self.problem
        sets, members = _sets(problem.size, problem.cap)
        misses = np.exp(-self._hazards.dot(members.T))
        return sets, members, problem.value * problem.weights.dot(misses)

    def _best_set(self, costs: Floats, work_limit: int) -> tuple[list[int], bool]:
        problem = self.problem
        prices = (np.minimum(costs, problem.value) + 1e-100) / (self._hazards + 1e-100)
        # Stable sorts leave equal providers in the order of their ids.
        order = (1 / (problem.weights @ (1 / prices))).argsort(kind="stable")
        chosen = np.empty(problem.cap, np.int64)
        size, proven = search_sets(
            self._hazards.take(order, axis=1),
            prices.take(order, axis=1).argsort(axis=1, kind="stable"),
            problem.weights,
            costs[order],
            problem.value,
            problem.cap,
            work_limit,
            chosen,
        )
        return order[chosen[:size]].tolist(), proven


@cache
def _sets(providers: int, cap: int) -> tuple[list[list[int]], Floats]:
    """Every set of a few providers, the smallest first: as lists, and as rows of 0 and 1."""
    sets = [list(each) for size in range(cap + 1) for each in combinations(range(providers), size)]
    return sets, np.array([[float(k in each) for k in range(providers)] for each in sets])
