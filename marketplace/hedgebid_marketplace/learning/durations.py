"""Learned curves in the form that the planner takes."""

from typing import Any, cast

import numpy as np

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.auction.durations import BaseDuration
from hedgebid_marketplace.learning.history import Floats


class Curve(BaseDuration):
    """Survival that is linear between ``times`` and level after them. It has no form in a file."""

    times: Any
    levels: Any

    def _survival(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.levels))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Curve)
            and self.levels.tobytes() == other.levels.tobytes()
            and self.times.tobytes() == other.times.tobytes()
        )

    def __hash__(self) -> int:
        return hash(self.levels[::8].tobytes())


def as_durations(times: Floats, curves: Floats) -> Duration | list[Duration]:
    durations = [cast(Duration, Curve(times=times, levels=levels)) for levels in curves]
    return durations if len(durations) > 1 else durations[0]
