"""What waiting costs under a value that falls, in the form that a search can afford.

The loss is the value's fall, weighted by the chance of no result yet. Time is cut into a few cells,
and each provider's survival is averaged over each cell. That is exact for one provider, and close
for several. The cells never depend on bids, so their error gives nobody a reason to lie.
"""

from typing import NamedTuple

import numpy as np

from ..fields import Floats
from ..kernels.primitives import CELLS
from ..problem import Problem
from ..worth import ValueShares

_LAGS = 320
_MOST_KINKS = 8
_MAX_ENTRIES = 4_000_000
_MOST_JUMPS = 4096


class Delays(NamedTuple):
    """The tables of the lattice search. They have no cells if the value is level."""

    waiting: Floats
    """By class, provider, row and cell: the mean survival. Each row is for one start."""
    rows: Floats
    """By slot: its place among the rows, which may lie between two."""
    falls: Floats
    """By cell: the value that is lost in it."""


LEVEL = Delays(np.empty((0, 0, 0, 0)), np.empty(0), np.empty(0))


class Survivals:
    """Every provider's survival between fine lags, up to the time when no value is left."""

    def __init__(self, problem: Problem, worth: ValueShares) -> None:
        self._problem, self._worth = problem, worth
        end = float(worth.times[-1])
        count = max(min(_LAGS, _MAX_ENTRIES // problem.rows), 32)
        jumps = np.concatenate(problem.jumps or [np.empty(0)])
        fits = len(jumps) <= min(_MOST_JUMPS, _MAX_ENTRIES // problem.rows)
        self.exact = problem.jumps is not None and fits
        self._first = min(problem.time_scale / 8, end / 16)
        if self.exact:
            lags = jumps[jumps < end]
        else:
            lags = self._first / 8 * (8 * end / self._first) ** (np.arange(count) / count)
        self._lags = np.unique(np.concatenate([lags, worth.times]))
        self._between = problem.survival((self._lags[:-1] + self._lags[1:]) / 2)

    def lone_losses(self) -> Floats:
        """By provider: the value that is lost if it is hired alone, at time 0."""
        problem, shares = self._problem, self._worth.at(self._lags)
        lost = self._between @ (shares[:-1] - shares[1:]) + shares[-1] * problem.misses
        return np.asarray(problem.value * (problem.weights @ lost))

    def tabulate(self, step: float, steps: int) -> Delays:
        """The tables for starts on a lattice of `steps` steps."""
        edges = self._edges(step)
        # The last slot lies at or before the last row, and a spare row saves a test in the search.
        starts = edges[: edges.searchsorted(step * steps) + 2]
        if len(starts) > (most := max(_MAX_ENTRIES // (CELLS * self._problem.rows), 3)):
            starts = starts[np.linspace(0, len(starts) - 1, most).astype(np.int64)]
        rows = np.interp(np.arange(steps + 1) * step, starts, np.arange(len(starts)))
        rows = np.minimum(rows, len(starts) - 1 - 1e-12)

        # The mean over a cell is a difference of the area under the survival, which is 1 before 0.
        lags = np.concatenate([[-1.0], self._lags])
        area = np.zeros((*self._between.shape[:2], len(lags)))
        area[:, :, 0] = -1
        np.cumsum(self._between * (lags[2:] - lags[1:-1]), axis=2, out=area[:, :, 2:])
        place = np.interp(edges - starts[:, None], lags, np.arange(len(lags)))
        left = np.minimum(place.astype(np.int64), len(lags) - 2)
        areas = area.take(left, axis=2)
        areas += (area.take(left + 1, axis=2) - areas) * (place - left)
        cells, shares = len(edges) - 1, self._problem.value * self._worth.at(edges)
        waiting, falls = np.zeros((*areas.shape[:3], CELLS)), np.zeros(CELLS)
        waiting[..., :cells] = (areas[..., 1:] - areas[..., :-1]) / (edges[1:] - edges[:-1])
        falls[:cells] = shares[:-1] - shares[1:]
        return Delays(waiting, rows, falls)

    def _edges(self, step: float) -> Floats:
        problem, worth, lags = self._problem, self._worth, self._lags
        end = lags[-1]
        if self.exact and end / step <= CELLS + 1e-9:
            edges = np.append(np.arange(0, end * (1 - 1e-9), step), end)
        else:
            if self.exact:
                lags = np.unique(np.concatenate([lags, np.geomspace(self._first, end, 64)]))
            # Cells are narrow where results come, where the value falls, and early on.
            mean = problem.weights @ self._between.mean(axis=1)
            done = np.interp(lags, self._lags, np.concatenate([[0], 1 - mean]))
            spread = np.log1p(lags / self._first)
            measure = 0.3 * done / max(done[-1], 1e-300) + 0.55 * spread / spread[-1]
            measure += 0.15 * (1 - worth.at(lags)) / (1 - worth.shares[-1])
            kinks = worth.times[1:-1] if len(worth.times) <= _MOST_KINKS else lags[:0]
            cells = CELLS - len(kinks)
            edges = np.interp(np.arange(cells + 1) * (measure[-1] / cells), measure, lags)
            edges = np.sort(np.concatenate([edges, kinks]))
        return np.asarray(edges[np.concatenate([[True], edges[1:] > edges[:-1] * (1 + 1e-9)])])
