"""Local search with seeded kicks, for any durations and any number of providers."""

from functools import cached_property

import numpy as np

from ..fields import Floats
from ..kernels.order_search import search_orders
from ..lattice import Tables, tabulate
from ..problem import Schedule
from .base import Near, Planner
from .exponential import FREE, contenders, timed
from .on_lattice import search
from .simultaneous import Simultaneous

_WORK_LIMIT = 200_000_000
_HIGH_STAKE = 0.02
"""A search with less at stake gets fewer kicks."""


def _fewer(kicks: int, near: Near) -> int:
    return int(kicks * min(near.stake / _HIGH_STAKE, 1) / 2)


class Fast(Planner):
    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        if self.problem.rates is not None:
            return self._over_orders(self.problem.rates, costs, near)
        found = self._on_lattice(costs, near)
        if near and _HIGH_STAKE <= near.stake < np.inf and self._tables.big_jumps:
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
            together = Simultaneous(problem).best_set(costs, 100_000)[0]
            starts = [[], [each for each in together if problem.misses[0, each] < 1]]
        else:
            starts, kicks = [near.schedule.hired()], _fewer(kicks, near)
        seeds = np.zeros((len(starts), problem.cap + 1), np.int64)
        for seed, order in zip(seeds, starts, strict=True):
            seed[: len(order)], seed[-1] = order, len(order)
        best = np.empty(problem.cap + 1, np.int64)
        work_limit = _WORK_LIMIT // (10 if near is None else 80)
        search_orders(
            rates, costs + FREE, problem.value, candidates, seeds, kicks, work_limit, best
        )
        return timed(problem, rates, costs, best[: best[-1]], proven=False)

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self.problem)

    def _on_lattice(self, costs: Floats, near: Near | None) -> Schedule:
        problem, tables = self.problem, self._tables
        # Large jumps make many more local optima than curves do.
        if tables.big_jumps:
            kicks = min(max(40 * problem.size, 400), 600)
        else:
            kicks = min(max(problem.size**2 // 3, 32), 100)
        if near is None:
            # From the empty plan, the first move is to the best single provider.
            seeds = np.full((2, problem.size), np.inf)
            seeds[1, Simultaneous(problem).best_set(costs, 100_000)[0]] = 0
            return search(problem, tables, costs, seeds, kicks=kicks, work_limit=_WORK_LIMIT // 3)
        return search(
            problem,
            tables,
            costs,
            near.schedule.starts[None, :],
            kicks=_fewer(kicks, near),
            work_limit=_WORK_LIMIT // 8,
            stake=near.stake,
        )
