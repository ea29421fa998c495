"""Each provider's curves: its own runs, on a prior from its peers and from what it declared."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from cachetools import LRUCache

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.durations import as_durations
from hedgebid_marketplace.learning.history import FAILED, HALF_LIFE, Floats, recency
from hedgebid_marketplace.learning.model import SkillModel, Snapshot
from hedgebid_marketplace.learning.recent import RecentRecord
from hedgebid_marketplace.learning.survival import (
    Grid,
    blur,
    broad_prior,
    posterior,
    tally,
    tally_by_provider,
)

PRIOR_RUNS, SETTLED_PRIOR_RUNS, SETTLING_RUNS = 3.0, 0.1, 20
"""How many runs the prior counts as: at first, and once a provider has many of its own."""
LASTING_DOUBT = 0.005
"""The chance that a run as long as the grid is lost, whatever the record; less for a shorter one.

So of two providers that have never missed, the faster leads, and not the one with more runs.
"""
BROAD_RUNS = 5.0
"""How many runs the broad prior counts as among the peers."""
PRIOR_RUNS_PER_CLASS = 0.5
PEER_RUNS = 20.0
"""No provider counts as more runs than this among the peers, however often it is hired."""
BORROWED_RUNS = 12.0
"""The most that a provider's runs on other classes of task count, before it has any on this."""
SELF_SUFFICIENT_RUNS = 60
"""With this many runs on a class of task, nothing is borrowed from the others."""
MOST_RUNS = 5 * HALF_LIFE
MAX_CACHED = 512


@dataclass(frozen=True, slots=True)
class CurveEstimate:
    curves: Floats
    """P(no result yet) [hidden class, time]"""
    overall: Floats
    """Their mean over the hidden classes."""
    median: float
    durations: Duration | list[Duration]
    recent: RecentRecord
    refusals: float
    """Most of the share of runs that fail in under half the time of a usual result."""


class Estimates:
    """The curves of one model on one grid, until it is refitted.

    ``related`` are the models of the skill's other classes of task.
    """

    def __init__(self, model: SkillModel, related: Sequence[Snapshot], grid: Grid) -> None:
        self.model, self.grid = model, grid
        self._cached: LRUCache[str | int, tuple[int, Duration | None, CurveEstimate]]
        self._cached = LRUCache(MAX_CACHED)
        self._elsewhere = _by_provider(related, grid)
        counts = _among_peers(model.snapshot, grid)
        if self._elsewhere:
            others = np.sum(list(self._elsewhere.values()), axis=0)
            counts += self._borrowed(others, counts.sum())
        everyone = posterior(counts.sum(axis=0, keepdims=True), broad_prior(grid), BROAD_RUNS)
        peers = posterior(counts, everyone, 1.0) if model.mixture else everyone
        self._peers = blur(peers, grid) if counts.any() else peers
        self._doubts = LASTING_DOUBT / grid.times[-1] * grid.times[1:]
        self.peers_weight = 0.1 + 2 * counts.sum() / (counts.sum() + 5)

    def of(self, provider: str, declared: Duration | None) -> CurveEstimate:
        """The provider's curves. It is the same object until they change."""
        version = self.model.updated(provider)
        # Providers with no runs differ only in what they declare, and are many in a large market.
        known = provider in self.model.history.numbers or provider in self._elsewhere
        key = provider if known else id(declared)
        cached = self._cached.get(key)
        if cached and cached[0] == version and (cached[1] is declared or cached[1] == declared):
            return cached[2]
        estimate = self._estimate(provider, declared, version)
        self._cached[key] = version, declared, estimate
        return estimate

    def _estimate(self, provider: str, declared: Duration | None, version: int) -> CurveEstimate:
        model, times = self.model, self.grid.times
        history, places = model.history.runs, model.history.places(provider)[-MOST_RUNS:]
        runs = history[places[: places.searchsorted(history.task.searchsorted(version))]]
        weights = recency(len(runs))
        counts = tally(runs, model.membership(runs) * weights[:, None], self.grid)
        if len(runs) < SELF_SUFFICIENT_RUNS and provider in self._elsewhere:
            counts += self._borrowed(self._elsewhere[provider], len(runs))
        prior = self._peers
        if declared is not None:
            weight = self.peers_weight
            prior = (weight * prior + _declared_on(self.grid, declared)) / (weight + 1)
        unsettled = (SETTLING_RUNS / (SETTLING_RUNS + len(runs))) ** 2
        strength = SETTLED_PRIOR_RUNS + (PRIOR_RUNS - SETTLED_PRIOR_RUNS) * unsettled
        per_class = np.maximum(strength * model.shares, PRIOR_RUNS_PER_CLASS * bool(model.mixture))
        curves = posterior(counts, prior, per_class[:, None])
        results = curves[:, :-1] - curves[:, 1:]
        curves[:, 1:] += (results * self._doubts).cumsum(axis=1)
        overall = model.shares @ curves
        median = float(times[(overall <= 0.5).argmax()]) if overall[-1] <= 0.5 else math.inf
        recent, refusals = RecentRecord.of(runs), 0.0
        if (failed := runs.outcome == FAILED).any():
            usual = times[(overall <= (1 + overall[-1]) / 2).argmax()]
            quick = weights[failed & (runs.seconds < usual / 2)].sum()
            refusals = float(min(quick / (weights.sum() + strength), overall[-1]))
            # A little is left, or no provider would seem to need a last resort.
            refusals -= min(refusals / 10, LASTING_DOUBT)
        return CurveEstimate(curves, overall, median, as_durations(times, curves), recent, refusals)

    def _borrowed(self, counts: Floats, own: float) -> Floats:
        """Counts [outcome, bin] from other classes of task, fading as this one gets its own."""
        scale = min(1.0, BORROWED_RUNS / (1 + own) / (counts.sum() + 1e-9))
        return scale * counts * self.model.shares[:, None, None]


@lru_cache(maxsize=MAX_CACHED)
def _declared_on(grid: Grid, declared: Duration) -> Floats:
    return declared.survival(grid.times)


def _among_peers(snapshot: Snapshot, grid: Grid) -> Floats:
    totals = np.bincount(snapshot.runs.provider, snapshot.weights.sum(axis=1))
    scale = PEER_RUNS / np.maximum(totals, PEER_RUNS)
    return tally(snapshot.runs, snapshot.weights * scale[snapshot.runs.provider, None], grid)


def _by_provider(snapshots: Sequence[Snapshot], grid: Grid) -> dict[str, Floats]:
    """Counts [outcome, bin] of each provider's newest runs."""
    counts: dict[str, Floats] = {}
    for snapshot in snapshots:
        own = tally_by_provider(snapshot.newest, len(snapshot.numbers), grid)
        for name, number in snapshot.numbers.items():
            counts[name] = counts.get(name, 0) + own[number]
    return counts
