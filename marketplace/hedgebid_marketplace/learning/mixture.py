"""Hidden task classes, within which providers are independent: a test for them, and a fit by EM.

The likelihood of a task covers only the providers that were hired, and whether a backup was hired
depends only on what was seen. So the fit is not biased by backups meeting only the hard tasks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hedgebid_marketplace.learning.history import CENSORED, FAILED, OK, Floats, Ints, RunArrays

MIN_SHARED_TASKS = 5
MAX_CLASSES = 12
TASKS_PER_CLASS = 8
BANDS = 6
STRENGTH = 2.0
"""How many runs' worth of a class's common behaviour each provider starts with."""
RECENT_TASKS = 2000


@dataclass(frozen=True, slots=True)
class ClassMixture:
    """A coarse model that says which class a task was in. Finer curves are built on its answers."""

    edges: Floats
    """The times that divide the bands."""
    shares: Floats
    log_chance: Floats
    """[provider × outcome × band, class]. The last provider stands for any newcomer."""

    def membership(self, runs: RunArrays) -> Floats:
        """[run, class]: the chance that the run's task was in the class."""
        tasks = runs.task_numbers()
        newcomer = len(self.log_chance) // (3 * (len(self.edges) + 1)) - 1
        scores = self.log_chance[_cells(runs, self.edges, newcomer)]
        opens = np.flatnonzero(runs.opens_task())
        return _normalised(np.add.reduceat(scores, opens) + np.log(self.shares))[tasks]


def residuals(runs: RunArrays) -> Floats:
    """How much better each run went than its provider's others: martingale residuals.

    They have mean zero however runs are cancelled, so a backup's short runs do not mislead.
    """
    order = np.argsort(runs.provider * 128.0 + np.log2(runs.seconds).clip(-32, 64))
    provider, outcome, seconds = runs.provider[order], runs.outcome[order], runs.seconds[order]
    sizes = np.bincount(provider)
    ends = np.cumsum(sizes)[provider]
    # Equal times are one step of the curve; otherwise their order would look like information.
    opens = np.append(True, (np.diff(seconds) != 0) | (np.diff(provider) != 0))
    first = np.flatnonzero(opens)
    tie = np.cumsum(opens) - 1
    result = (outcome == OK).astype(np.float64) - (outcome == FAILED)
    hazard = np.append(0, np.cumsum(result / (ends - first[tie])))
    last = np.append(first[1:], len(order))[tie]
    scores = np.empty(len(order))
    scores[order] = result - (hazard[last] - hazard[ends - sizes[provider]])
    return scores


def evidence(runs: RunArrays) -> float:
    """The evidence against independence, in standard deviations."""
    tasks = runs.task_numbers()
    paired = np.bincount(tasks)[tasks] > 1
    if paired.sum() < 2 * MIN_SHARED_TASKS:
        return 0.0
    scores, runs = residuals(runs)[paired], runs[paired]
    tasks = runs.task_numbers()
    table = np.zeros((tasks[-1] + 1, min(runs.provider.max() + 1, 32)))
    # The test of pairs grows with the square of the providers, so it takes the busiest.
    rank = np.argsort(np.argsort(-np.bincount(runs.provider), kind="stable"))[runs.provider]
    busy = rank < table.shape[1]
    table[tasks[busy], rank[busy]] = scores[busy]
    together = np.bincount(tasks, scores) ** 2 - np.bincount(tasks, scores**2)
    return max(float(together.sum() / np.sqrt((together**2).sum() + 1e-9)), _in_pairs(table))


def _in_pairs(table: Floats) -> float:
    """Catches specialists, whose correlations of either sign cancel in a sum."""
    present = (table != 0).astype(np.float64)
    tested = np.triu(present.T @ present >= MIN_SHARED_TASKS, k=1)
    pairs = int(tested.sum())
    if not pairs:
        return 0.0
    chi_square = ((table.T @ table)[tested] ** 2 / ((table**2).T @ table**2)[tested]).sum()
    spread = 2 / (9 * pairs)  # Wilson and Hilferty's cube root makes it normal.
    return float(((chi_square / pairs) ** (1 / 3) - 1 + spread) / spread**0.5)


def class_count(runs: RunArrays) -> int:
    paired = int((np.bincount(runs.task_numbers()) > 1).sum())
    return min(max(paired // TASKS_PER_CLASS, 2), MAX_CLASSES)


def by_difficulty(runs: RunArrays, classes: int) -> Floats:
    """A first guess at membership: equal groups, from the hardest tasks to the easiest."""
    tasks = runs.task_numbers()
    ease = np.bincount(tasks, residuals(runs)) / np.bincount(tasks)
    group = np.argsort(np.argsort(ease, kind="stable")) * classes // len(ease)
    return np.eye(classes)[group[tasks]] * 0.9 + 0.1 / classes


def fit(
    runs: RunArrays, weights: Floats, membership: Floats, sweeps: int
) -> tuple[ClassMixture, Floats]:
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
    return ClassMixture(edges, shares, log_chance), belongs[tasks]


def _band_edges(runs: RunArrays) -> Floats:
    finished = np.sort(runs.seconds[runs.outcome == OK])
    if not len(finished):
        return np.array([runs.seconds.max()])
    return np.unique(finished[np.arange(1, BANDS + 1) * (len(finished) - 1) // BANDS])


def _cells(runs: RunArrays, edges: Floats, newcomer: int) -> Ints:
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
