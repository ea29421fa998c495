"""Hidden task classes, within which providers are independent, fitted by EM.

The likelihood of a task covers only the providers that were hired, and whether a backup was hired
depends only on what was seen. So the fit is not biased by backups meeting only the hard tasks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hedgebid_marketplace.learning.correlation import residuals
from hedgebid_marketplace.learning.history import CENSORED, FAILED, OK, Floats, Ints, Runs

MAX_CLASSES = 12
TASKS_PER_CLASS = 8
BANDS = 6
STRENGTH = 2.0
"""How many runs' worth of a class's common behaviour each provider starts with."""
RECENT_TASKS = 2000


@dataclass(frozen=True, slots=True)
class Mixture:
    """A coarse model that says which class a task was in. Finer curves are built on its answers."""

    edges: Floats
    """The times that divide the bands."""
    shares: Floats
    log_chance: Floats
    """[provider × outcome × band, class]. The last provider stands for any newcomer."""

    def membership(self, runs: Runs) -> Floats:
        """[run, class]: the chance that the run's task was in the class."""
        tasks = runs.task_numbers()
        newcomer = len(self.log_chance) // (3 * (len(self.edges) + 1)) - 1
        scores = self.log_chance[_cells(runs, self.edges, newcomer)]
        opens = np.flatnonzero(runs.opens_task())
        return _normalised(np.add.reduceat(scores, opens) + np.log(self.shares))[tasks]


def class_count(runs: Runs) -> int:
    paired = int((np.bincount(runs.task_numbers()) > 1).sum())
    return min(max(paired // TASKS_PER_CLASS, 2), MAX_CLASSES)


def by_difficulty(runs: Runs, classes: int) -> Floats:
    """A first guess at membership: equal groups, from the hardest tasks to the easiest."""
    tasks = runs.task_numbers()
    ease = np.bincount(tasks, residuals(runs)) / np.bincount(tasks)
    group = np.argsort(np.argsort(ease, kind="stable")) * classes // len(ease)
    return np.eye(classes)[group[tasks]] * 0.9 + 0.1 / classes


def fit(runs: Runs, weights: Floats, membership: Floats, sweeps: int) -> tuple[Mixture, Floats]:
    """Improve ``membership`` [run, class] by some sweeps of EM."""
    tasks = runs.task_numbers()
    edges = _band_edges(runs)
    providers = int(runs.provider.max()) + 2
    cells = _cells(runs, edges, providers - 1)
    bounds = np.append(np.flatnonzero(runs.opens_task()), len(runs))
    shape = (len(bounds) - 1, providers * 3 * (len(edges) + 1))
    seen = csr_array((np.ones(len(runs)), cells, bounds), shape=shape)
    weighted = csr_array((weights, cells, bounds), shape=shape).T
    task_weights = np.add.reduceat(weights, bounds[:-1]) / np.diff(bounds)
    task_weights *= np.exp2((np.arange(shape[0]) - shape[0]) / RECENT_TASKS)
    belongs = membership[bounds[:-1]]
    for _ in range(sweeps):
        shares = task_weights @ belongs + 0.1
        shares /= shares.sum()
        counts = (weighted @ belongs).reshape(providers, 3, len(edges) + 1, -1)
        log_chance = _log_chances(counts).reshape(shape[1], -1)
        belongs = _normalised(seen @ log_chance + np.log(shares))
    return Mixture(edges, shares, log_chance), belongs[tasks]


def _band_edges(runs: Runs) -> Floats:
    finished = np.sort(runs.seconds[runs.outcome == OK])
    if not len(finished):
        return np.array([runs.seconds.max()])
    return np.unique(finished[np.arange(1, BANDS + 1) * (len(finished) - 1) // BANDS])


def _cells(runs: Runs, edges: Floats, newcomer: int) -> Ints:
    band = np.searchsorted(edges, runs.seconds)
    kind = np.minimum(runs.provider, newcomer) * 3 + runs.outcome
    return np.asarray(kind * (len(edges) + 1) + band)


def _log_chances(counts: Floats) -> Floats:
    """From counts [provider, outcome, band, class] to the log chance of each such run."""
    reaching = np.cumsum(counts.sum(axis=1)[:, ::-1], axis=1)[:, ::-1]
    at_risk = (reaching - counts[:, CENSORED] / 2)[:, None]
    events = counts[:, :CENSORED]
    overall = (events.sum(axis=(0, 3), keepdims=True) + 0.1) / (
        at_risk.sum(axis=(0, 3), keepdims=True) + 1
    )
    common = (events.sum(axis=0) + overall) / (at_risk.sum(axis=0) + 1)
    hazard = (events + STRENGTH * common) / (at_risk + STRENGTH)
    stays = np.log(np.maximum(1 - hazard[:, OK] - hazard[:, FAILED], 1e-9))
    reached = np.cumsum(stays, axis=1) - stays
    chances = np.empty_like(counts)
    chances[:, :CENSORED] = reached[:, None] + np.log(hazard)
    chances[:, CENSORED] = reached + np.log(1 - hazard.sum(axis=1) / 2)
    return chances


def _normalised(scores: Floats) -> Floats:
    chances = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
