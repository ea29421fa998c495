"""Rounding a task's terms, so that similar tasks share a plan. In an auction it reads no bid."""

import math
from typing import NamedTuple

from hedgebid_broker.protocol.messages.terms import Curve

AMPLE_VALUE = 5
"""Times the highest price. Rounded down, such a value is still above every virtual cost."""


class PlanTerms(NamedTuple):
    """What a plan is made for."""

    value: float
    horizon: float
    curve: Curve | None


def finely(value: float, horizon: float, curve: Curve | None) -> PlanTerms:
    """For long work: the horizon loses at most 1%, and at most 10 ms."""
    rounded = to_digits(horizon, 3) if horizon < 1 else math.floor(horizon * 100 + 1e-6) / 100
    return PlanTerms(value, min(rounded, horizon), curve)


def coarse_horizon(horizon: float, curve: Curve | None) -> float:
    """0.9, 1.8 or 4.5 times a power of ten, which suits a round deadline less its slack."""
    if curve and curve[-1][1] == 0:
        horizon = min(horizon, curve[-1][0])
    return 0.9 * _one_two_five(horizon / 0.9)


def ample(value: float, highest_price: float) -> float:
    """1, 2 or 5 times a power of ten, if that leaves the value far above any price."""
    return _one_two_five(value) if value >= AMPLE_VALUE * highest_price else value


def coarsely(value: float, horizon: float, curve: Curve | None, highest_price: float) -> PlanTerms:
    """For work that is over long before the horizon, whose plan hardly depends on either."""
    linear = curve is not None and len(curve) == 1 and curve[0][1] == 0
    # A falling value is soon a hair below a round number, and should count as that number.
    rounded = to_digits(value * (1.002 if curve else 1), 3)
    if linear or not curve:
        rounded = ample(rounded, highest_price)
    horizon = coarse_horizon(horizon, curve)
    if curve and linear:
        # The cost of a second decides when backups start, so that is what is kept.
        curve = ((rounded / float(f"{value / curve[0][0]:.2g}"), 0.0),)
    elif curve:
        points = {float(f"{at:.2g}"): min(round(share, 3), 1.0) for at, share in curve if at > 0}
        curve = tuple(points.items())
    return PlanTerms(rounded, horizon, curve)


def _one_two_five(number: float) -> float:
    unit = 10.0 ** math.floor(math.log10(number))
    return unit * (5 if number >= 5 * unit else 2 if number >= 2 * unit else 1)


def to_digits(number: float, digits: int) -> float:
    """Rounded down to so many significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) + 1 - digits)
    return float(f"{math.floor(number / unit + 1e-9) * unit:.{digits}g}")
