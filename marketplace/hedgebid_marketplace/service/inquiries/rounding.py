"""Rounding that keeps bids sealed.

Rounding an answer is not enough: with `only` and a rising max price, the point at which the answer
jumps is the bid. So bids are rounded before anything is computed or compared. No series of
questions can then tell two bids of the same rung apart.
"""

import math
from collections.abc import Sequence

from hedgebid_broker.protocol.messages.terms import Curve

# About a tenth apart, so that a quote is within 7%. Round prices are rungs, and stay as they are.
# fmt: off
_RUNGS = (
    10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 27, 30, 33, 36, 40, 45, 50, 55, 60, 65, 70, 75, 80,
    90, 100,
)
# fmt: on
_SHARE_TOLERANCE = 0.002


def nearest_rung(amount: float) -> float:
    """The nearest of 25 round numbers in each power of ten."""
    if amount <= 0:
        return 0.0
    power = math.floor(math.log10(amount)) - 1
    scaled = amount / 10.0**power
    return float(f"{min(_RUNGS, key=lambda rung: abs(rung - scaled))}e{power}")


def significant(number: float, digits: int = 3) -> float:
    """Rounded to this many significant digits."""
    return float(f"{number:.{digits}g}")


def rounded_curve(times: Sequence[float], shares: Sequence[float]) -> Curve:
    """A value curve with few points and short numbers, from the share 1 at time 0."""
    points = [(0.0, 1.0)]
    # The slopes from the last point kept that pass near every point since.
    least, most = -math.inf, math.inf
    before = (0.0, 1.0)
    for exact_time, exact_share in zip(times[1:], shares[1:], strict=True):
        time = significant(exact_time, 9)
        share = min(before[1], round(exact_share, 3) if exact_share > _SHARE_TOLERANCE else 0.0)
        if time <= before[0]:
            continue
        if not least <= (share - points[-1][1]) / (time - points[-1][0]) <= most:
            points.append(before)
            least, most = -math.inf, math.inf
        run, rise = time - points[-1][0], share - points[-1][1]
        least = max(least, (rise - _SHARE_TOLERANCE) / run)
        most = min(most, (rise + _SHARE_TOLERANCE) / run)
        before = (time, share)
        if not share:
            break
    return (*points[1:], before)
