"""Runs of which only the bucket is known. Inside a bucket they are taken to be evenly spread."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.model import FAILED, OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.runs import Totals

MOST_STAND_INS = 10_000
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Histogram:
    def __init__(self) -> None:
        self._counts: Counter[tuple[int, float, float]] = Counter()

    def add(self, counts: Counter[tuple[float, float]], *, failed: bool) -> None:
        for (low, high), count in counts.items():
            if math.isinf(high):
                self._counts[FAILED if failed else TIMEOUT, low, low] += count
            else:
                self._counts[FAILED if failed else OK, low, high] += count

    def totals(self) -> Totals:
        ok, failures, timeouts = (
            sum(count for bucket, count in self._counts.items() if bucket[0] == outcome)
            for outcome in (OK, FAILED, TIMEOUT)
        )
        # Those above the last bucket did succeed, so they count toward the median's rank.
        middle = (ok + timeouts) / 2
        median = float(self._at(np.array([middle]))[0][0]) if 0 < middle <= ok else None
        return Totals(ok + failures + timeouts, failures, timeouts, median)

    def stand_ins(self) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """Evenly spaced quantiles, in an order in which every stretch is a fair sample."""
        total = self._counts.total()
        steps = np.arange(min(total, MOST_STAND_INS))
        mixed = np.argsort(np.argsort(steps * _GOLDEN_RATIO % 1))
        return self._at((mixed + 0.5) * (total / len(steps)))

    def _at(self, ranks: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        table = np.array([(*bucket, n) for bucket, n in sorted(self._counts.items())], dtype=float)
        ends = np.cumsum(table[:, 3])
        index = np.searchsorted(ends, ranks)
        outcome, low, high, count = table[index].T
        return high - (high - low) * (ends[index] - ranks) / count, outcome.astype(np.int8)
