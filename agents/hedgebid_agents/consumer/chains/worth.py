"""What a result is worth at each moment of a chain."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from hedgebid_broker.protocol.messages.terms import MAX_CURVE_POINTS, Curve

_INSTANT = 1e-6
_NEARLY = 0.98


@dataclass(frozen=True)
class Worth:
    """Pairs of seconds and amounts, linear in between. After the last, a result is worthless."""

    points: Curve

    @classmethod
    def of(cls, value: float, curve: Curve | None, deadline: float, start: float = 0) -> Self:
        """From a task's terms, whose times count from `start`."""
        shares = [(0.0, 1.0), *(point for point in curve or () if point[0] > 0)]
        points = [point for point in shares if point[0] < deadline]
        points.append((deadline, _interpolate(tuple(shares), deadline)))
        while len(points) > 1 and points[-2][1] <= 0:
            points.pop()
        return cls(tuple((start + seconds, value * share) for seconds, share in points))

    def at(self, seconds: float) -> float:
        """The amount for a result at this time."""
        return _interpolate(self.points, seconds) if seconds < self.points[-1][0] - _INSTANT else 0

    @property
    def is_level(self) -> bool:
        """Whether only the deadline matters."""
        return self.points[-1][1] == self.points[0][1]

    def squared_off(self) -> Self:
        """Level up to an earlier deadline, if it holds nearly level and then drops at once.

        That is the shape that quick later steps give, and a level value is far quicker to plan.
        """
        top, end = self.points[0][1], self.points[-1][0]
        edge = max(seconds for seconds, amount in self.points if amount >= _NEARLY * top)
        return type(self)(((0, top), (edge, top))) if edge >= _NEARLY * end else self

    def terms_from(self, now: float) -> dict[str, Any]:
        """The value, curve and deadline of a task that starts now. `at(now)` must be above 0."""
        value = self.at(now)
        terms: dict[str, Any] = {"value": value, "deadline": self.points[-1][0] - now}
        if self.points[-1][1] < value:
            later = [point for point in self.points if point[0] - now >= _INSTANT]
            curve = [(seconds - now, min(1.0, amount / value)) for seconds, amount in later]
            terms["value_curve"] = tuple(curve[:MAX_CURVE_POINTS])
        return terms


def _interpolate(points: Curve, seconds: float) -> float:
    for (left, high), (right, low) in pairwise(points):
        if seconds < right:
            return min(high, low + (high - low) * (right - seconds) / (right - left))
    return points[-1][1]
