"""Exact where that is cheap, judged by the size of the input, and fast elsewhere."""

from ..fields import Floats
from ..problem import Problem, Schedule
from .base import Near, Planner
from .exact import Exact
from .fast import Fast

_CHEAP_CONTENDERS = 14
# Just enough for 5 providers on 16 steps. Long staircases prune less, so they get less.
_CHEAP_PLANS = 400_000
_CHEAP_PLANS_OF_MANY_JUMPS = 20_000


class Auto(Planner):
    """Chooses anew for each set of costs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._exact, self._fast = Exact(problem), Fast(problem)
        few_jumps = problem.jumps is not None and max(map(len, problem.jumps)) <= 16
        self._cheap_plans = _CHEAP_PLANS if few_jumps else _CHEAP_PLANS_OF_MANY_JUMPS

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        exact = self._exact.plan_within(costs, _CHEAP_CONTENDERS, self._cheap_plans)
        return exact or self._fast.plan(costs, near)
