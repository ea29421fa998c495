"""What a result is worth at each time, and what a plan's result is worth on average."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .fields import Floats

_LAGS = np.append(0, 2.0 ** np.arange(-30, 0.1, 0.25))
_SPLITS = np.linspace(0, 1, 9)
# A cell's two Gauss points, between its two ends as seen from inside.
_PLACES = np.array([[1e-9], [0.5 - 0.5 / 3**0.5], [0.5 + 0.5 / 3**0.5], [1 - 1e-9]])
# From the chances there: their mean, their drop, and how far they are from a line in two ways.
_READINGS = np.array([[0, 0.5, 0.5, 0], [1, 0, 0, -1], [1, -1, -1, 1], [1, -(3**0.5), 3**0.5, -1]])
_STEEP = 0.15
_DOUBT = 1e-6
_MOST_REFINEMENTS = 5


class ValueShares(NamedTuple):
    """The share of the value that a result has. It is linear between the points."""

    times: Floats
    """From 0 to the deadline, or to the time at which no value is left."""
    shares: Floats

    def at(self, times: Floats) -> Floats:
        """The share at each time up to the deadline."""
        return np.asarray(np.interp(times, self.times, self.shares))

    def least_slope(self) -> float:
        """The least share that is lost in a unit of time, while any is left."""
        times, shares = self
        return float(((shares[:-1] - shares[1:]) / (times[1:] - times[:-1])).min())


def falling(points: Sequence[tuple[float, float]], deadline: float) -> ValueShares | None:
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
    return ValueShares(np.array(times), np.array(shares)) if shares[-1] < 1 else None


def lost_by_waiting(
    worth: ValueShares,
    waiting: Callable[[Floats], Floats],
    breaks: Floats,
    starts: Iterable[float] | None,
) -> float:
    """The integral of the value's fall, weighted by the chance that there is no result yet.

    `breaks` are the times at which `waiting` jumps. If it is level between them, pass None for
    `starts`, and the result is exact.
    """
    end = worth.times[-1]
    parts: list[ArrayLike] = [worth.times, breaks]
    if starts is not None:
        # Durations are of any scale, so the points thin out from each start to the next.
        firsts = sorted(set(starts))
        for first, following in zip(firsts, [*firsts[1:], end], strict=True):
            # Right after a late start, so little is at stake that the finest lags can be spared.
            fine, coarse = _LAGS.searchsorted([first / end / 256, (following - first) / end])
            parts += [first + end * _LAGS[fine:coarse], [first]]
    edges = np.minimum(np.concatenate(parts), end)
    edges.sort()
    lefts, rights = edges[:-1], edges[1:]
    if starts is None:
        return float(waiting((lefts + rights) / 2) @ -np.diff(worth.at(edges)))

    lost = 0.0
    for rounds_left in range(_MOST_REFINEMENTS, -1, -1):
        times = lefts + _PLACES * (rights - lefts)
        means, drops, even, odd = np.abs(_READINGS @ waiting(times.ravel()).reshape(4, -1))
        falls, bent = worth.at(lefts) - worth.at(rights), even + odd
        steep = (bent > _STEEP * drops) & (bent * falls > _DOUBT)
        if not (rounds_left and steep.any()):
            return lost + float(means @ falls)
        lost += float(means[~steep] @ falls[~steep])
        split = lefts[steep, None] + _SPLITS * (rights - lefts)[steep, None]
        lefts, rights = split[:, :-1].ravel(), split[:, 1:].ravel()
    return lost
