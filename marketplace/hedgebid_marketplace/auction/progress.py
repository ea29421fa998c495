"""How a plan's chance of success grows with time, computed from the durations themselves."""

from collections.abc import Sequence

import numpy as np

from .fields import Floats
from .market import Market
from .problem import TIME_TOLERANCE
from .solution import Solution


def success_by(market: Market, solution: Solution, times: Floats) -> Floats:
    """The probability that a result has arrived by each time."""
    weights = np.array(market.classes or (1.0,))
    durations = {bidder.id: bidder.duration for bidder in market.providers}
    waiting = np.ones((len(weights), len(times)))
    for hire in solution.plan:
        each = durations[hire.provider]
        lags = times - hire.start + TIME_TOLERANCE * market.deadline
        survival = [one.survival(lags) for one in (each if isinstance(each, Sequence) else [each])]
        waiting *= np.where(lags >= 0, survival, 1)
    return np.asarray(1 - weights @ waiting / weights.sum())
