"""What a result is worth at each time, and what a plan's result is worth on average."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .fields import Floats

_LAGS = 2.0 ** np.arange(-36, 0.1, 0.5)
_SPLITS = np.linspace(0, 1, 9)
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_STEEP = 0.08
_DOUBT = 1e-6
_MOST_REFINEMENTS = 5


class Worth(NamedTuple):
    """The share of the value that a result has. It is linear between the points."""

    times: Floats
    """From 0 to the deadline, or to the time at which no value is left."""
    shares: Floats

    def at(self, times: Floats) -> Floats:
        """The share at each time up to the deadline."""
        return np.asarray(np.interp(times, self.times, self.shares))


def falling(points: Sequence[tuple[float, float]], deadline: float) -> Worth | None:
    """A value curve cut off at the deadline, or None if it is level until then."""
    times, shares = [0.0], [1.0]
    for time, share in points:
        if time >= deadline:
            if time > times[-1]:
                share += (shares[-1] - share) * (time - deadline) / (time - times[-1])
            time = deadline
        if time > times[-1]:
            times.append(time)
            shares.append(share)
        if time == deadline or not share:
            break
    else:
        times.append(deadline)
        shares.append(shares[-1])
    return Worth(np.array(times), np.array(shares)) if shares[-1] < 1 else None


def lost_by_waiting(
    worth: Worth, waiting: Callable[[Floats], Floats], breaks: Floats, starts: Floats | None
) -> float:
    """The integral of the value's fall, weighted by the chance that there is no result yet.

    `breaks` are the times at which `waiting` jumps. If it is level between them, pass None for
    `starts`, and the result is exact.
    """
    end = worth.times[-1]
    parts = [worth.times, breaks]
    if starts is not None:
        # Durations are of any scale, so the points thin out from each start to the next.
        firsts = np.unique(starts)
        after = firsts[:, None] + np.append(0, end * _LAGS)
        parts.append(after[after < np.append(firsts[1:], end)[:, None]])
    edges = np.unique(np.minimum(np.concatenate(parts), end))
    lefts, rights = edges[:-1], edges[1:]
    if starts is None:
        return float(waiting((lefts + rights) / 2) @ -np.diff(worth.at(edges)))

    lost = 0.0
    for rounds_left in range(_MOST_REFINEMENTS, -1, -1):
        # Two Gauss points in each cell, and its two ends, seen from inside, to tell a steep one.
        places = np.array([1e-9, *_GAUSS, 1 - 1e-9])[:, None]
        times = lefts + places * (rights - lefts)
        first, early, late, last = waiting(times.ravel()).reshape(4, -1)
        falls, drops = worth.at(lefts) - worth.at(rights), first - last
        bent = np.abs(first + last - early - late) + np.abs(drops - (early - late) * np.sqrt(3))
        steep = (bent > _STEEP * drops) & (bent * falls > _DOUBT) & bool(rounds_left)
        lost += float(((early + late) * falls)[~steep].sum()) / 2
        if not steep.any():
            break
        split = lefts[steep, None] + _SPLITS * (rights - lefts)[steep, None]
        lefts, rights = split[:, :-1].ravel(), split[:, 1:].ravel()
    return lost
