"""What has been learned about one class of task, and when it is refitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.learning import mixture
from hedgebid_marketplace.learning.changes import PROVEN, SUSPECTED, likeliest_change
from hedgebid_marketplace.learning.history import OK, ClassHistory, Floats, Ints, RunArrays, recency
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord

ADOPT_CLASSES, DROP_CLASSES = 3.0, 1.0
"""The `evidence` at which hidden classes come into use, and go out of it."""
SCANNED_RUNS = 256
LENT_RUNS = 30
WELL_KNOWN, RUNS_PER_BATCHED, LARGEST_BATCH = 40, 16, 8
FULL_SWEEPS, UPDATE_SWEEPS = 30, 3
SWEEP_BUDGET = 60_000
"""Runs times sweeps in a refit between two tasks, which bounds the pause."""
HOPE_PER_TASK, MOST_HOPE = 0.08, 10.0
"""The budget of exploration. A trial spends the chance of a result that it adds to an estimate."""
ONE_CLASS = np.ones(1)


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """The history at the last refit. Everything that providers share is computed from it."""

    runs: RunArrays
    weights: Floats
    """[run, hidden class]"""
    newest: RunArrays
    """The last few runs of each provider, which other classes of task borrow."""
    numbers: dict[str, int]
    shortest: float


class SkillModel:
    def __init__(self, records: Sequence[TaskRecord] = ()) -> None:
        self.history = ClassHistory()
        self.history.extend(records)
        self.mixture: mixture.ClassMixture | None = None
        self._membership = np.empty((0, 0))  # A ring, by task number.
        self._refit_at = self._restart_at = 0
        self._refitted = 0
        self._updated: dict[str, int] = {}
        self._can_wait: dict[str, int] = {}
        self.improving: set[str] = set()
        """Providers whose newest runs look faster, though not yet beyond doubt."""
        self.slowed: set[str] = set()
        """Providers whose last proven change was for the worse."""
        self.exploration_budget = MOST_HOPE
        self.history.trim()
        for provider in self.history.numbers:
            for backup in (1, 0):
                while self._forget_before_change(provider, backup, HISTORY_LIMIT):
                    pass
        self.last_slowdown = -math.inf
        """The task on which some provider's slowdown was last proven, since the start."""
        self._refit(FULL_SWEEPS)

    @property
    def shares(self) -> Floats:
        return self.mixture.shares if self.mixture else ONE_CLASS

    def membership(self, runs: RunArrays) -> Floats:
        """[run, hidden class]"""
        if not self.mixture:
            return np.ones((len(runs), 1))
        return self._membership.take(runs.task % len(self._membership), axis=0)

    def observe(self, records: Sequence[TaskRecord]) -> None:
        added = self.history.extend(records)
        self.exploration_budget = min(
            self.exploration_budget + HOPE_PER_TASK * len(records), MOST_HOPE
        )
        if self.mixture and len(added):
            self._remember(added, self.mixture.membership(added))
        due: dict[str, int] = {}
        runs = (run for record in records for run in record.runs)
        for run, backup in zip(runs, added.backup.tolist(), strict=True):
            self._can_wait[run.provider] = self._can_wait.get(run.provider, 0) - 1
            if self._can_wait[run.provider] < 0:
                due[run.provider] = due.get(run.provider, 0) | backup
        for provider, backup in due.items():
            self._update(provider, backup)
        if self.history.tasks >= self._refit_at:
            affordable = SWEEP_BUDGET // (len(self.history.runs) + 1)
            self._refit(min(max(affordable, UPDATE_SWEEPS), FULL_SWEEPS))

    def note_trial(self, provider: str, hope: float) -> None:
        """Its next run is taken in at once, since that decides whether the trial goes on."""
        self.exploration_budget -= hope
        self._can_wait[provider] = 0

    def updated(self, provider: str) -> int:
        """The provider's estimate takes in the tasks before this one."""
        return self._updated.get(provider, self._refitted)

    def _update(self, provider: str, backup: int) -> None:
        self._updated[provider] = self.history.tasks
        self.improving.discard(provider)
        # A batch may end on a run as a backup and still hold others.
        for role in (1, 0) if backup else (0,):
            self._forget_before_change(provider, role, SCANNED_RUNS)
        # A few more runs of a well-known provider change little, so they are batched.
        runs = len(self.history.places(provider))
        batch = min(runs // RUNS_PER_BATCHED, LARGEST_BATCH) if runs >= WELL_KNOWN else 1
        self._can_wait[provider] = batch - 1

    def _forget_before_change(self, provider: str, backup: int, scanned: int) -> bool:
        # Like is compared with like: a provider is not slower because it now gets the hard tasks.
        places = self.history.places(provider)
        alike: Ints = places[self.history.runs.backup[places] == backup][-scanned:]
        change = likeliest_change(self.history.runs[alike])
        if change and change.evidence > PROVEN:
            self.history.forget(places[places < alike[change.place]])
            if change.faster:
                self.slowed.discard(provider)
            else:
                self.slowed.add(provider)
                self.last_slowdown = self.history.tasks
            return True
        recent = change and len(alike) - change.place < WELL_KNOWN
        if change and recent and change.faster and change.evidence > SUSPECTED:
            self.improving.add(provider)
        return False

    def _refit(self, sweeps_afresh: int) -> None:
        history = self.history
        history.trim()
        self.improving &= history.numbers.keys()
        self.slowed &= history.numbers.keys()
        self._can_wait = {n: wait for n, wait in self._can_wait.items() if n in history.numbers}
        runs, weights = history.runs, history.weights()
        if mixture.evidence(runs) > (DROP_CLASSES if self.mixture else ADOPT_CLASSES):
            self._fit_classes(runs, weights, sweeps_afresh)
        else:
            self.mixture = None
        finished = runs.seconds[runs.outcome == OK]
        self.snapshot = Snapshot(
            runs,
            self.membership(runs) * weights[:, None],
            runs[weights >= recency(LENT_RUNS)[0]],
            dict(history.numbers),
            float(finished.min(initial=runs.seconds.max(initial=0) or np.inf)),
        )
        self._refitted, self._updated = history.tasks, {}
        # The wait grows with the work, so the cost per task stays level.
        self._refit_at = history.tasks + max(1, min(len(runs) // 8, 50), len(runs) // 40)

    def _fit_classes(self, runs: RunArrays, weights: Floats, sweeps_afresh: int) -> None:
        if self.mixture and self.history.tasks < self._restart_at:
            start, sweeps = self.membership(runs), UPDATE_SWEEPS
        else:
            start, sweeps = mixture.by_difficulty(runs, mixture.class_count(runs)), sweeps_afresh
            self._membership = np.zeros((HISTORY_LIMIT * 11 // 10, start.shape[1]))
            known = int(runs.task[-1] - runs.task[0])
            self._restart_at = self.history.tasks + known
        self.mixture, membership = mixture.fit(runs, weights, start, sweeps)
        self._remember(runs, membership)

    def _remember(self, runs: RunArrays, membership: Floats) -> None:
        self._membership[runs.task % len(self._membership)] = membership
