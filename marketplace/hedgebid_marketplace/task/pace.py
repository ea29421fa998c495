"""How long one provider takes, in a form that is quick to read on the event loop."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Pace:
    """The chance that a run has no result yet at each of `times`, which rise from above 0."""

    times: Sequence[float]
    waiting: Sequence[float]
    known: bool  # pinned, or learned from enough of its own results to act on

    def still_waiting(self, seconds: float) -> float:
        """Linear between the points, and level after the last."""
        if seconds <= 0:
            return 1.0
        times, waiting = self.times, self.waiting
        right = bisect_left(times, seconds)
        if right == len(times):
            return waiting[-1]
        then, before = (times[right - 1], waiting[right - 1]) if right else (0.0, 1.0)
        return before + (waiting[right] - before) * (seconds - then) / (times[right] - then)

    def chance(self, within: float, after: float = 0.0) -> float:
        """The chance of a result `within` more seconds, from a run that has had `after`."""
        so_far = self.still_waiting(after)
        return 1 - self.still_waiting(after + max(0.0, within)) / so_far if so_far > 0 else 0.0

    def time_until(self, share: float, after: float = 0.0) -> float:
        """The further seconds in which `share` of the results that are still to come arrive."""
        so_far = self.still_waiting(after)
        target = so_far - share * (so_far - self.waiting[-1])
        right = bisect_left(self.waiting, -target, key=lambda chance: -chance)
        right = min(right, len(self.times) - 1)
        then, before = (self.times[right - 1], self.waiting[right - 1]) if right else (0.0, 1.0)
        fall = before - self.waiting[right]
        part = (before - target) / fall if fall > 0 else 0.0
        return max(0.0, then + part * (self.times[right] - then) - after)
