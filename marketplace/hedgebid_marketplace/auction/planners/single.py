"""The paper's first benchmark: one provider at most."""

from functools import cached_property

import numpy as np

from ..fields import Floats
from ..problem import Schedule
from .base import Near, Planner
from .delays import Survivals
from .lattice import at_time_zero
from .on_lattice import LatticeSearch


class Single(Planner):
    """Hires the best one provider, at time 0."""

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        if problem.running:
            nobody = np.full((1, problem.size), np.inf)
            return self._search.best(costs, nobody, kicks=0, work_limit=2**60)
        lone_losses, exact = self._lone_losses
        losses = costs + lone_losses
        least = losses.min()
        if least >= problem.value:
            return problem.at_once([], proven=exact)
        winner = int((losses <= least * (1 + 1e-13)).argmax())
        return problem.at_once([winner], proven=exact, loss=float(lone_losses[winner]))

    @cached_property
    def _search(self) -> LatticeSearch:
        problem = self.problem
        return LatticeSearch(problem, at_time_zero(problem), min(problem.cap, problem.running + 1))

    @cached_property
    def _lone_losses(self) -> tuple[Floats, bool]:
        problem = self.problem
        if problem.worth is None:
            return problem.value * (problem.weights @ problem.misses), True
        survivals = Survivals(problem, problem.worth)
        return survivals.lone_losses(), survivals.exact
