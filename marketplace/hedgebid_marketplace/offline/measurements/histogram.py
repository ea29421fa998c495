"""Runs of which only the bucket is known. Inside a bucket they are taken to be evenly spread."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.model import FAILED, OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.runs import Runs, Totals

MOST_STAND_INS = 10_000
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Histogram:
    """One provider's runs, counted by outcome and bucket."""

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
        return self._at(_spread_ranks(self._counts.total()))

    def _at(self, ranks: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        table = np.array([(*bucket, n) for bucket, n in sorted(self._counts.items())], dtype=float)
        ends = np.cumsum(table[:, 3])
        index = np.searchsorted(ends, ranks)
        outcome, low, high, count = table[index].T
        return high - (high - low) * (ends[index] - ranks) / count, outcome.astype(np.int8)


def expand_counts(runs: Runs) -> Runs:
    """Runs that stand in for rows with a count each, with exact totals. Pairs are lost."""
    counts = runs.counts
    if counts is None or np.all(counts == 1):
        return runs
    picked, totals = [], {}
    order = np.lexsort((runs.seconds, runs.outcomes, runs.providers))
    for provider, rows in enumerate(np.split(order, np.cumsum(np.bincount(runs.providers))[:-1])):
        ends = np.cumsum(counts[rows])
        picked.append(rows[np.searchsorted(ends, _spread_ranks(int(ends[-1])))])
        ok, failures, timeouts = (
            int(counts[rows][runs.outcomes[rows] == outcome].sum())
            for outcome in (OK, FAILED, TIMEOUT)
        )
        middle = rows[np.searchsorted(ends, [(ok + 1) // 2, ok // 2 + 1])] if ok else None
        median = None if middle is None else float(runs.seconds[middle].mean())
        if ends[-1] > MOST_STAND_INS:
            totals[provider] = Totals(int(ends[-1]), failures, timeouts, median)
    rows = np.concatenate(picked)
    return replace(
        runs,
        seconds=runs.seconds[rows],
        outcomes=runs.outcomes[rows],
        providers=runs.providers[rows],
        costs=None if runs.costs is None else runs.costs[rows],
        instances=None,
        instance_names=[],
        counts=None,
        totals=totals,
    )


def _spread_ranks(total: int) -> NDArray[np.float64]:
    steps = np.arange(min(total, MOST_STAND_INS))
    mixed = np.argsort(np.argsort(steps * _GOLDEN_RATIO % 1))
    return (mixed + 0.5) * (total / len(steps))
