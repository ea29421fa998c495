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
    if curve:
        # It has been falling since the submission, so no two tasks have quite the same.
        worth = float(f"{value:.3g}")
        value, curve = worth, _rounded_curve(curve, value, worth, digits=3)
    return PlanTerms(value, min(rounded, horizon), curve)


def on_grid(terms: PlanTerms, typical: float, highest_price: float) -> PlanTerms:
    """For long work whose terms differ from task to task.

    The horizon loses at most 4%, or 16% if it leaves time for several `typical` runs.
    """
    value, horizon, curve = terms
    linear = not curve or _is_linear(curve)
    worth = ample(value, highest_price) if linear else value
    if worth == value:
        worth = _down_to_grid(value, 8)
    horizon = _down_to_grid(horizon, 4 if horizon >= 4 * typical else 16)
    return PlanTerms(worth, horizon, curve and _rounded_curve(curve, value, worth, digits=2))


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
    # A falling value is soon a hair below a round number, and should count as that number.
    worth = to_digits(value * (1.002 if curve else 1), 3)
    if not curve or _is_linear(curve):
        worth = ample(worth, highest_price)
    horizon = coarse_horizon(horizon, curve)
    return PlanTerms(worth, horizon, curve and _rounded_curve(curve, value, worth, digits=2))


def _is_linear(curve: Curve) -> bool:
    return len(curve) == 1 and curve[0][1] == 0


def _rounded_curve(curve: Curve, value: float, rounded_value: float, digits: int) -> Curve:
    if _is_linear(curve):
        # The cost of a second decides when backups start, so that is what is kept.
        return ((rounded_value / float(f"{value / curve[0][0]:.{digits}g}"), 0.0),)
    points: dict[float, float] = {}
    for at, share in curve:
        if at > 0:
            # A point that would fall on the one before keeps its time, so a cliff stays a cliff.
            time = to_digits(at, digits)
            time = time if time > next(reversed(points), 0) else at
            points[time] = min(round(share, digits + 1), 1.0)
    return tuple(points.items())


def _down_to_grid(number: float, per_octave: int) -> float:
    return float(2 ** (math.floor(math.log2(number) * per_octave) / per_octave))


def _one_two_five(number: float) -> float:
    unit = 10.0 ** math.floor(math.log10(number))
    return unit * (5 if number >= 5 * unit else 2 if number >= 2 * unit else 1)


def to_digits(number: float, digits: int) -> float:
    """Rounded down to so many significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) + 1 - digits)
    return float(f"{math.floor(number / unit + 1e-9) * unit:.{digits}g}")
