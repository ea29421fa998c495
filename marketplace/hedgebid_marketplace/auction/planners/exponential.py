"""What the planners for exponential durations share. Their result is an order of hires."""

import numpy as np

from ..fields import Floats, Ints
from ..kernels.orderings import drop_dominated, time_order
from ..problem import Problem, Schedule
from .base import OutOfReach

FREE = 1e-100
"""Stands in for a cost of 0, since the kernels take logarithms of costs."""


def rates_for(problem: Problem, planner: str) -> Floats:
    """The rates. Raises OutOfReach, naming `planner`, unless the market is plain exponentials."""
    if problem.worth or problem.running or problem.budget < np.inf:
        raise OutOfReach(
            f"the planner '{planner}' takes no falling value, running hire or binding budget at "
            "posted prices. Use the planner 'fast'."
        )
    if problem.rates is None:
        raise OutOfReach(
            f"the planner '{planner}' needs exponential durations that always finish, in one "
            "class. Use the planner 'fast'."
        )
    return problem.rates


def contenders(problem: Problem, rates: Floats, costs: Floats) -> Ints:
    """The providers that some best plan may hire, by cost and then by falling rate."""
    useful = problem.worth_hiring(costs)
    ranked = useful[np.lexsort((-rates[useful], costs[useful]))]
    return ranked[: drop_dominated(ranked, rates, costs + FREE, problem.value, problem.cap)]


def timed(problem: Problem, rates: Floats, costs: Floats, order: Ints, *, proven: bool) -> Schedule:
    """The plan that hires in this order, at the best times."""
    result = np.empty((2, problem.size))
    failure = time_order(order, rates, costs + FREE, problem.value, result)
    return Schedule(result[0], result[1], failure, problem.value * failure, proven)
