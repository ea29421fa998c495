"""The paper's first benchmark: one provider at most."""

from functools import cached_property

import numpy as np

from ..delays import Survivals
from ..fields import Floats
from ..lattice import Tables, at_time_zero
from ..problem import Schedule
from .base import Near, Planner
from .on_lattice import search


class Single(Planner):
    """Hires the best one provider, at time 0."""

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        if problem.running:
            nobody, cap = np.full((1, problem.size), np.inf), min(problem.cap, problem.running + 1)
            return search(problem, self._tables, costs, nobody, kicks=0, work_limit=2**60, cap=cap)
        lone_losses, exact = self._lone_losses
        losses = costs + lone_losses
        least = losses.min()
        if least >= problem.value:
            return problem.at_once([], proven=exact)
        winner = int((losses <= least * (1 + 1e-13)).argmax())
        return problem.at_once([winner], proven=exact, loss=float(lone_losses[winner]))

    @cached_property
    def _tables(self) -> Tables:
        return at_time_zero(self.problem)

    @cached_property
    def _lone_losses(self) -> tuple[Floats, bool]:
        problem = self.problem
        if problem.worth is None:
            return problem.value * (problem.weights @ problem.misses), True
        survivals = Survivals(problem, problem.worth)
        return survivals.lone_losses(), survivals.exact
