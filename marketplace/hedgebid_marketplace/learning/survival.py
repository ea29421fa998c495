"""Survival curves from censored runs: the Aalen-Johansen estimator with a prior.

A result and a failure compete to end a run, and a censored run leaves the risk set. Counting a
failure as "at risk for ever" would be simpler, but overstates failures if most runs are stopped.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hedgebid_marketplace.learning.history import CENSORED, FAILED, OK, Floats, Ints, RunArrays

BINS = 192
MIN_OCTAVES, MAX_OCTAVES = 6, 20
BLUR = 0.5
"""How far, in octaves, one provider's times are spread when they stand in for another's."""


class Grid(NamedTuple):
    """``BINS`` bins up to ``2**top`` seconds: one from zero, the rest even in log time."""

    top: float
    octaves: int

    @classmethod
    def covering(cls, shortest: float, horizon: float) -> "Grid":
        # Rounded, so that tasks with about the same horizon share their curves.
        top = math.ceil(2 * math.log2(horizon)) / 2
        return cls(top, min(max(math.ceil(top - math.log2(shortest)), MIN_OCTAVES), MAX_OCTAVES))

    @property
    def per_octave(self) -> float:
        return (BINS - 1) / self.octaves

    @property
    def times(self) -> Floats:
        """Zero, then the end of each bin. Curves are tabulated at these times."""
        return _times(self)

    def bins(self, seconds: Floats) -> Ints:
        """The bin of each time; ``BINS`` for a time past the grid."""
        place = np.ceil((np.log2(seconds) - self.top) * self.per_octave) + (BINS - 1)
        return np.asarray(np.minimum(np.maximum(place, 0), BINS), dtype=np.intp)


@lru_cache(maxsize=64)
def _times(grid: Grid) -> Floats:
    return np.append(0.0, np.exp2(grid.top + np.arange(1 - BINS, 1) / grid.per_octave))


def tally(runs: RunArrays, weights: Floats, grid: Grid) -> Floats:
    """Weights [run, class] summed into [class, outcome, bin]."""
    classes, size = weights.shape[1], 3 * (BINS + 1)
    cells = runs.outcome * (BINS + 1) + grid.bins(runs.seconds)
    if classes > 1:
        cells = cells[:, None] + np.arange(classes) * size
    counts = np.bincount(cells.ravel(), weights.ravel(), classes * size)
    return counts.astype(np.float64, copy=False).reshape(classes, 3, BINS + 1)


def tally_by_provider(runs: RunArrays, providers: int, grid: Grid) -> Floats:
    """Runs counted into [provider, outcome, bin]."""
    cells = (runs.provider * 3 + runs.outcome) * (BINS + 1) + grid.bins(runs.seconds)
    counts = np.bincount(cells, minlength=providers * 3 * (BINS + 1))
    return counts.astype(np.float64).reshape(providers, 3, BINS + 1)


def posterior(counts: Floats, prior: Floats, strength: float | Floats) -> Floats:
    """P(no result yet) [class, time], as if ``strength`` more runs had followed ``prior``."""
    imagined = strength * prior
    ending = counts.sum(axis=1)
    reaching = ending[:, ::-1].cumsum(axis=1)[:, :0:-1]
    at_risk = reaching - counts[:, CENSORED, :-1] / 2 + imagined[:, :-1] + 1e-12
    succeeds = (counts[:, OK, :-1] + imagined[:, :-1] - imagined[:, 1:]) / at_risk
    running = (1 - succeeds - counts[:, FAILED, :-1] / at_risk).cumprod(axis=1)
    succeeds[:, 1:] *= running[:, :-1]
    curves = np.ones((len(counts), succeeds.shape[1] + 1))
    curves[:, 1:] -= np.maximum(succeeds, 0).cumsum(axis=1)
    return np.maximum(curves, 0, out=curves)


@lru_cache(maxsize=64)
def broad_prior(grid: Grid) -> Floats:
    """All that is assumed of a stranger: it probably takes some fraction of the time allowed."""
    octaves_past_median = np.log2(grid.times[1:]) - (grid.top - 3)
    return np.append(1.0, 1 - 0.9 * ndtr(octaves_past_median / 2))[None, :]


def blur(curves: Floats, grid: Grid) -> Floats:
    blurred = curves.copy()
    blurred[:, 1:] = curves[:, 1:] @ _blur_matrix(grid.octaves)
    return np.minimum.accumulate(blurred, axis=1)


@cache
def _blur_matrix(octaves: int) -> Floats:
    place = np.linspace(0, octaves, BINS)
    kernel = np.exp(-0.5 * ((place[:, None] - place) / BLUR) ** 2)
    return np.asarray(kernel / kernel.sum(axis=0))
