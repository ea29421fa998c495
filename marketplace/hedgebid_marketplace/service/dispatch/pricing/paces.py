"""Durations as `Pace`s, which the event loop reads without numpy."""

from array import array
from functools import lru_cache

import numpy as np

from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.task.pace import Pace

UNKNOWN = Pace((1e-9, MAX_SECONDS), (0.5, 0.0), known=False)
"""For a provider that has declared nothing, where nobody has run: any time might do."""
_COARSE = np.geomspace(1e-6, MAX_SECONDS, 96)
_LARGEST_FALL = 0.01
_BEYOND = 2.0 ** np.arange(1, 21)


@lru_cache(maxsize=1024)
def pace_of(duration: Duration, known: bool) -> Pace:
    """A declared or pinned duration, with more points where it falls steeply."""
    times = _COARSE
    for _ in range(8):
        steep = np.flatnonzero(-np.diff(duration.survival(times)) > _LARGEST_FALL)
        inner = np.linspace(times[steep], times[steep + 1], 4, endpoint=False)[1:]
        times = np.unique(np.append(times, inner))
    waiting = np.minimum.accumulate(duration.survival(times))
    return Pace(times.tolist(), waiting.tolist(), known)


def learned_pace(times: Floats, waiting: Floats, known: bool) -> Pace:
    """A learned curve, which starts at time 0 and ends where the evidence does."""
    times, waiting = times[1:], waiting[1:]
    if waiting[-1] > 0.5:
        # Most of its runs may just have been stopped too soon, so a longer one is not hopeless.
        times = np.append(times, times[-1] * _BEYOND)
        waiting = np.append(waiting, waiting[-1] / np.sqrt(_BEYOND))
    # Few of its numbers are read before the next step, so they are not unpacked.
    return Pace(array("d", times.tobytes()), array("d", waiting.tobytes()), known)
