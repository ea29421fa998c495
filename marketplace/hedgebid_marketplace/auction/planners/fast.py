"""Local search with seeded kicks, for any durations and any number of providers."""

from functools import cached_property

import numpy as np

from ..fields import Floats
from ..kernels.lattice_search import search_lattice
from ..lattice import Tables, tabulate
from ..problem import Schedule
from .base import Planner
from .simultaneous import Simultaneous

_WORK_LIMIT = 200_000_000


class Fast(Planner):
    def plan(self, costs: Floats, near: Schedule | None = None) -> Schedule:
        return self._on_lattice(costs, near)

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self.problem)

    def _on_lattice(self, costs: Floats, near: Schedule | None) -> Schedule:
        problem, tables = self.problem, self._tables
        kicks = min(problem.size**2 // 2, 100)
        if near is None:
            # From the empty plan, the first move is to the best single provider.
            seeds = np.full((2, problem.size), np.inf)
            seeds[1, Simultaneous(problem).best_set(costs, 100_000)[0]] = 0
        else:
            seeds = near.starts[None, :] / tables.step
            kicks //= 2
        result = np.empty((2, problem.size))
        failure, fixed_loss = search_lattice(
            tables.running,
            tables.missed,
            problem.weights,
            costs,
            problem.value,
            tables.grid,
            tables.stride,
            problem.cap,
            seeds,
            kicks,
            _WORK_LIMIT if near is None else _WORK_LIMIT // 8,
            result,
        )
        return Schedule(result[0] * tables.step, result[1], failure, fixed_loss, proven=False)
