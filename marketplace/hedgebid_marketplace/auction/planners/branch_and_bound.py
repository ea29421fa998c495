"""The paper's Algorithm 1, with its virtual-provider bound. Exact, and here for comparison."""

import numpy as np

from ..fields import Floats
from ..kernels.paper import MAX_BRANCHED, branch_and_bound
from ..problem import Schedule
from .base import Near, OutOfReach, Planner
from .exponential import FREE, rates_for, timed


class BranchAndBound(Planner):
    """Searches every order of exponential providers that a bound does not rule out."""

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        rates = rates_for(problem, "branch-and-bound")
        if problem.size > MAX_BRANCHED:
            raise OutOfReach(
                f"the planner 'branch-and-bound' takes up to {MAX_BRANCHED} providers, not "
                f"{problem.size}. Use the planner 'exact' or 'fast'."
            )
        able = (problem.misses[0] < 1).nonzero()[0]
        order = np.empty(len(able), np.int64)
        hires = branch_and_bound(
            np.append(rates[able], 0),
            np.append(costs[able] + FREE, 0),
            problem.value,
            min(problem.cap, len(able)),
            order,
        )
        return timed(problem, rates, costs, able[order[:hires]], proven=True)
