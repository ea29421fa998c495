"""The paper's first benchmark: one provider at most."""

from ..fields import Floats
from ..problem import Schedule
from .base import Near, Planner


class Single(Planner):
    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        losses = costs + problem.value * (problem.weights @ problem.misses)
        least = losses.min()
        winner = int((losses <= least * (1 + 1e-13)).argmax())
        return problem.at_once([winner] if least < problem.value else [], proven=True)
