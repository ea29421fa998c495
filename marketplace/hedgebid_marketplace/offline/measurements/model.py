"""What reading gives back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

OK, FAILED, TIMEOUT = range(3)
NO_INSTANCE = -1


class MeasurementError(ValueError):
    """A file cannot be read. The message names the place, the cause and what to do."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """One provider's runs, in file order.

    A histogram, or a table with counts, has no single runs. Its arrays hold evenly spread
    stand-ins, possibly fewer than ``samples``.
    """

    label: str
    """The name in the file, which need not be a valid id."""
    seconds: NDArray[np.float64]
    ok: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    timed_out: NDArray[np.bool_]
    """Still running at ``seconds``."""
    rows: NDArray[np.int64]
    """Each run's position among the runs of all providers."""
    instances: NDArray[np.int64] | None
    """Indices into ``Measurements.instances``, or -1. None unless runs are paired."""
    costs: NDArray[np.float64] | None
    """What each run cost, or NaN. None unless a file has a column of costs."""
    samples: int
    failures: int
    timeouts: int
    median_ok: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements:
    """The runs in some files, by provider."""

    providers: dict[str, Series]
    """By valid provider id, in order of first appearance."""
    instances: tuple[str, ...]
    """The tasks' names. Empty unless some task was given to more than one provider."""
    notes: tuple[str, ...]
    """Every renaming and assumption, to be shown to the user."""
