"""What has been learned about one class of task, and when it is refitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hedgebid_marketplace.learning import mixture
from hedgebid_marketplace.learning.changes import newest_change
from hedgebid_marketplace.learning.correlation import evidence
from hedgebid_marketplace.learning.history import OK, Floats, History, Ints, Runs
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord

ADOPT_CLASSES, DROP_CLASSES = 3.0, 1.0
"""The `evidence` at which hidden classes come into use, and go out of it."""
SCANNED_RUNS = 256
WELL_KNOWN, BATCH, BUSY_TASKS = 40, 4, 200
FULL_SWEEPS, UPDATE_SWEEPS = 30, 3
SWEEP_BUDGET = 60_000
"""Runs times sweeps in a refit between two tasks, which bounds the pause."""
ONE_CLASS = np.ones(1)


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """The history at the last refit. Everything that providers share is computed from it."""

    runs: Runs
    weights: Floats
    """[run, hidden class]"""
    numbers: dict[str, int] = field(default_factory=dict)
    shortest: float = np.inf


class Model:
    def __init__(self, records: Sequence[TaskRecord] = ()) -> None:
        self.history = History()
        self.history.extend(records)
        self.mixture: mixture.Mixture | None = None
        self._membership = np.empty((0, 0))  # A ring, by task number.
        self._refit_at = self._restart_at = 0
        self._refitted = 0
        self._updated: dict[str, int] = {}
        self.history.trim()
        for provider in self.history.numbers:
            for backup in (0, 1):
                while self._forget_before_change(provider, backup, HISTORY_LIMIT):
                    pass
        self._refit(FULL_SWEEPS)

    @property
    def shares(self) -> Floats:
        return self.mixture.shares if self.mixture else ONE_CLASS

    def membership(self, runs: Runs) -> Floats:
        """[run, hidden class]"""
        if not self.mixture:
            return np.ones((len(runs), 1))
        return self._membership[runs.task % len(self._membership)]

    def observe(self, record: TaskRecord) -> None:
        added = self.history.extend([record])
        if self.mixture and len(added):
            self._remember(added, self.mixture.membership(added))
        for run, backup in zip(record.runs, added.backup, strict=True):
            if run.outcome != "ok" or not self._is_routine(run.provider):
                self._updated[run.provider] = self.history.tasks
                self._forget_before_change(run.provider, backup, SCANNED_RUNS)
        if self.history.tasks >= self._refit_at:
            affordable = SWEEP_BUDGET // (len(self.history.runs) + 1)
            self._refit(min(max(affordable, UPDATE_SWEEPS), FULL_SWEEPS))

    def updated(self, provider: str) -> int:
        """The provider's estimate takes in the tasks before this one."""
        return self._updated.get(provider, self._refitted)

    def _is_routine(self, provider: str) -> bool:
        """One more result from a well-known, busy provider can wait for the next few."""
        places = self.history.places(provider)
        if len(places) < WELL_KNOWN or len(places) % BATCH == 0:
            return False
        return bool(self.history.tasks - self.history.runs.task[places[-BATCH * 4]] < BUSY_TASKS)

    def _forget_before_change(self, provider: str, backup: int, scanned: int) -> bool:
        # Like is compared with like: a provider is not slower because it now gets the hard tasks.
        places = self.history.places(provider)
        alike: Ints = places[self.history.runs.backup[places] == backup][-scanned:]
        change = newest_change(self.history.runs[alike])
        if change is not None:
            self.history.forget(places[places < alike[change]])
        return change is not None

    def _refit(self, sweeps_afresh: int) -> None:
        history = self.history
        history.trim()
        runs, weights = history.runs, history.weights()
        if evidence(runs) > (DROP_CLASSES if self.mixture else ADOPT_CLASSES):
            self._fit_classes(runs, weights, sweeps_afresh)
        else:
            self.mixture = None
        finished = runs.seconds[runs.outcome == OK]
        self.snapshot = Snapshot(
            runs,
            self.membership(runs) * weights[:, None],
            dict(history.numbers),
            float(finished.min(initial=runs.seconds.max(initial=0) or np.inf)),
        )
        self._refitted, self._updated = history.tasks, {}
        # The wait grows with the work, so the cost per task stays level.
        self._refit_at = history.tasks + max(1, min(len(runs) // 8, 30), len(runs) // 80)

    def _fit_classes(self, runs: Runs, weights: Floats, sweeps_afresh: int) -> None:
        if self.mixture and self.history.tasks < self._restart_at:
            start, sweeps = self.membership(runs), UPDATE_SWEEPS
        else:
            start, sweeps = mixture.by_difficulty(runs, mixture.class_count(runs)), sweeps_afresh
            self._membership = np.zeros((HISTORY_LIMIT * 11 // 10, start.shape[1]))
            known = int(runs.task[-1] - runs.task[0])
            self._restart_at = self.history.tasks + known
        self.mixture, membership = mixture.fit(runs, weights, start, sweeps)
        self._remember(runs, membership)

    def _remember(self, runs: Runs, membership: Floats) -> None:
        self._membership[runs.task % len(self._membership)] = membership
