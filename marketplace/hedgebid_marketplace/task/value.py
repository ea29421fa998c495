"""What a result is worth as time passes."""

from bisect import bisect_left

from hedgebid_broker.protocol.messages.terms import Curve
from hedgebid_marketplace.task.state import Submission

# Seconds. A tiny cost of delay would otherwise give a time beyond what the solver accepts.
_NEVER = 1e20


def curve_of(request: Submission) -> Curve:
    """Shares of the value by seconds since submission. Empty for a value that stays level."""
    if request.delay_cost and request.value:
        return ((min(request.value / request.delay_cost, _NEVER), 0.0),)
    return request.value_curve or ()


def share_at(curve: Curve, seconds: float) -> float:
    """The share of the value that a result has then."""
    if not curve:
        return 1.0
    right = bisect_left(curve, (seconds,))
    if right == len(curve):
        return curve[-1][1]
    then, before = curve[right - 1] if right else (0.0, 1.0)
    at, share = curve[right]
    return before + (share - before) * (seconds - then) / (at - then) if at > then else share


def from_now_on(request: Submission, now: float) -> tuple[float, Curve | None]:
    """What a result is worth `now`, and the shares of that by seconds from now."""
    curve = curve_of(request)
    left = share_at(curve, now)
    if left <= 0:
        return 0.0, None
    later = tuple((at - now, min(1.0, share / left)) for at, share in curve if at > now)
    return request.value * left, later or None
