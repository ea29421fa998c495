"""The paper's Algorithm 2, for comparison only.

It is not truthful, although the paper's Proposition 5 says so: a higher bid can lead its greedy
search to a plan that hires the bidder more often.
"""

import numpy as np

from ..fields import Floats
from ..kernels.paper import greedy_neighbours
from ..problem import Schedule
from .base import Near, Planner
from .exponential import FREE, rates_for, timed


class PaperHeuristic(Planner):
    """Moves to the best neighbouring order until none is better."""

    truthful = False

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        problem = self.problem
        rates = rates_for(problem, "paper-heuristic")
        able = (problem.misses[0] < 1).nonzero()[0]
        order = np.empty(problem.cap, np.int64)
        hires = greedy_neighbours(
            rates[able], costs[able] + FREE, problem.value, problem.cap, order
        )
        return timed(problem, rates, costs, able[order[:hires]], proven=False)
