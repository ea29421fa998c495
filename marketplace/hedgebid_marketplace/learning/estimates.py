"""Each provider's curves: its own runs, on a prior from its peers and from what it declared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.durations import as_durations
from hedgebid_marketplace.learning.history import Floats, Runs, recency
from hedgebid_marketplace.learning.model import Model, Snapshot
from hedgebid_marketplace.learning.survival import Grid, blur, broad_prior, posterior, tally

PRIOR_RUNS, SETTLED_PRIOR_RUNS, SETTLING_RUNS = 3.0, 0.1, 20
"""How many runs the prior counts as: at first, and once a provider has many of its own."""
BROAD_RUNS = 5.0
"""How many runs the broad prior counts as among the peers."""
PRIOR_RUNS_PER_CLASS = 0.5
PEER_RUNS = 20.0
"""No provider counts as more runs than this among the peers, however often it is hired."""
BORROWED_RUNS = 12.0
"""The most that a provider's runs on other classes of task count, before it has any on this."""
MAX_CACHED = 512


@dataclass(frozen=True, slots=True)
class Estimate:
    runs: Runs
    curves: Floats
    """P(no result yet) [hidden class, time]"""
    durations: Duration | list[Duration]


class Estimates:
    """The curves of one model on one grid. They hold until it or a related one is refitted."""

    def __init__(self, model: Model, related: Sequence[Snapshot], grid: Grid) -> None:
        self.model, self.related, self.grid = model, related, grid
        self._cached: dict[str, tuple[int, Duration | None, Estimate]] = {}
        counts = _among_peers(model.snapshot, grid)
        if related:
            others = sum(_among_peers(other, grid).sum(axis=0) for other in related)
            counts = counts + self._borrowed(np.asarray(others), counts.sum())
        everyone = posterior(counts.sum(axis=0, keepdims=True), broad_prior(grid), BROAD_RUNS)
        peers = posterior(counts, everyone, 1.0) if model.mixture else everyone
        self._peers = blur(peers, grid) if counts.any() else peers
        self._peers_weight = 0.1 + 2 * counts.sum() / (counts.sum() + 5)

    def of(self, provider: str, declared: Duration | None) -> Estimate:
        version = self.model.updated(provider)
        cached = self._cached.get(provider)
        if cached and cached[0] == version and (cached[1] is declared or cached[1] == declared):
            return cached[2]
        history = self.model.history
        places = history.places(provider)
        runs = history.runs[places[history.runs.task[places] < version]]
        counts = tally(runs, self.model.membership(runs) * recency(len(runs))[:, None], self.grid)
        if self.related:
            others = sum(_of_provider(other, provider, self.grid) for other in self.related)
            counts += self._borrowed(np.asarray(others), len(runs))
        prior = self._peers
        if declared is not None:
            prior = (self._peers_weight * prior + declared.survival(self.grid.times)) / (
                self._peers_weight + 1
            )
        unsettled = (SETTLING_RUNS / (SETTLING_RUNS + len(runs))) ** 2
        strength = SETTLED_PRIOR_RUNS + (PRIOR_RUNS - SETTLED_PRIOR_RUNS) * unsettled
        least = PRIOR_RUNS_PER_CLASS if self.model.mixture else 0
        per_class = np.maximum(strength * self.model.shares, least)
        curves = posterior(counts, prior, per_class[:, None])
        estimate = Estimate(runs, curves, as_durations(self.grid.times, curves))
        if len(self._cached) >= MAX_CACHED:
            self._cached.clear()
        self._cached[provider] = version, declared, estimate
        return estimate

    def _borrowed(self, counts: Floats, own: float) -> Floats:
        """Counts [outcome, bin] from other classes of task, fading as this one gets its own."""
        scale = min(1.0, BORROWED_RUNS / (1 + own) / (counts.sum() + 1e-9))
        return scale * counts * self.model.shares[:, None, None]


def _among_peers(snapshot: Snapshot, grid: Grid) -> Floats:
    totals = np.bincount(snapshot.runs.provider, snapshot.weights.sum(axis=1))
    scale = PEER_RUNS / np.maximum(totals, PEER_RUNS)
    return tally(snapshot.runs, snapshot.weights * scale[snapshot.runs.provider, None], grid)


def _of_provider(snapshot: Snapshot, provider: str, grid: Grid) -> Floats:
    places = np.flatnonzero(snapshot.runs.provider == snapshot.numbers.get(provider, -1))
    weights = snapshot.weights[places].sum(axis=1, keepdims=True)
    return np.asarray(tally(snapshot.runs[places], weights, grid)[0])
