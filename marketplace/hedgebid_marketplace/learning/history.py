"""A bounded window of runs, held in columns so that estimates are array operations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

OK, FAILED, CENSORED = 0, 1, 2
OUTCOMES = {"ok": OK, "failed": FAILED, "censored": CENSORED}

MAX_RUNS = 20_000
MAX_PROVIDERS = 256
HALF_LIFE = 500
"""A run counts half after this many newer runs of the same provider."""
SHORTEST = 1e-6
SPARE_ROOM = 512


@dataclass(slots=True)
class RunArrays:
    """Runs in the order observed. ``task`` counts up, and is shared by the runs of one task."""

    task: Ints
    provider: Ints
    outcome: Ints
    backup: Ints
    seconds: Floats

    def __len__(self) -> int:
        return len(self.task)

    def __getitem__(self, which: Ints | NDArray[np.bool_] | slice) -> "RunArrays":
        return RunArrays(*[column[which] for column in self._columns()])

    def __setitem__(self, which: slice, runs: "RunArrays") -> None:
        for column, cells in zip(self._columns(), runs._columns(), strict=True):
            column[which] = cells

    def padded(self, size: int) -> "RunArrays":
        padded = RunArrays(*[np.empty(size, column.dtype) for column in self._columns()])
        padded[: len(self)] = self
        return padded

    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.task, self.provider, self.outcome, self.backup, self.seconds

    def task_numbers(self) -> Ints:
        """For each run, its task's place among the tasks here."""
        return np.cumsum(self.opens_task()) - 1

    def opens_task(self) -> NDArray[np.bool_]:
        opens = np.ones(len(self), dtype=np.bool_)
        opens[1:] = self.task[1:] != self.task[:-1]
        return opens


def columns(records: Sequence[TaskRecord], first_task: int, numbers: dict[str, int]) -> RunArrays:
    """The runs of some records. Providers that are not in ``numbers`` yet are added to it."""
    cells: list[int] = []
    seconds: list[float] = []
    for task, record in enumerate(records, first_task):
        runs = record.runs
        opening = min([run.start for run in runs]) * 1.001 if len(runs) > 1 else math.inf
        for run in runs:
            number = numbers.setdefault(run.provider, len(numbers))
            cells += task, number, OUTCOMES[run.outcome], run.start > opening
            seconds.append(run.seconds)
    table = np.array(cells, dtype=np.intp).reshape(-1, 4).T.copy()
    return RunArrays(table[0], table[1], table[2], table[3], np.maximum(seconds, SHORTEST))


def recency(count: int) -> Floats:
    """The weights of one provider's runs, oldest first."""
    return np.exp2(np.arange(1 - count, 1) / HALF_LIFE)


class ClassHistory:
    """The newest runs on one class of task."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.runs = columns([], 0, self.numbers)
        self.tasks = 0
        self.last_hired = math.inf
        """When the newest task with a run ended, on the store's clock."""
        self._room: RunArrays | None = None  # The same columns, with space for more at the end.

    def extend(self, records: Sequence[TaskRecord]) -> RunArrays:
        added = columns(records, self.tasks, self.numbers)
        old, new = len(self.runs), len(self.runs) + len(added)
        if self._room is None or new > len(self._room):
            self._room = self.runs.padded(new + SPARE_ROOM)
        self._room[old:new] = added
        self.runs = self._room[:new]
        self.tasks += len(records)
        hired = (r.at for r in reversed(records) if r.runs and r.deadline is not None)
        self.last_hired = next(hired, self.last_hired)
        return added

    def places(self, provider: str) -> Ints:
        own: NDArray[np.bool_] = self.runs.provider == self.numbers.get(provider, -1)
        return own.nonzero()[0]

    def forget(self, places: Ints) -> None:
        kept = np.ones(len(self.runs), dtype=np.bool_)
        kept[places] = False
        self.runs, self._room = self.runs[kept], None

    def trim(self) -> None:
        """Drop what has left the window, and renumber the providers that remain."""
        oldest = int(np.searchsorted(self.runs.task, self.tasks - HISTORY_LIMIT))
        runs = self.runs[max(oldest, len(self.runs) - MAX_RUNS) :]
        last_seen = np.full(len(self.numbers), -1)
        last_seen[runs.provider] = np.arange(len(runs))
        kept = last_seen >= 0
        kept[np.argsort(-last_seen)[MAX_PROVIDERS:]] = False
        if not kept.all():
            runs = runs[kept[runs.provider]]
            renumbered = np.cumsum(kept) - 1
            self.numbers = {name: int(renumbered[i]) for name, i in self.numbers.items() if kept[i]}
            runs = RunArrays(
                runs.task, renumbered[runs.provider], runs.outcome, runs.backup, runs.seconds
            )
        self.runs, self._room = runs, None

    def weights(self) -> Floats:
        """Every run's `recency` among the runs of its provider."""
        order = np.argsort(self.runs.provider.astype(np.int16), kind="stable")
        ends = np.cumsum(np.bincount(self.runs.provider))
        newer = np.empty(len(order))
        newer[order] = ends[self.runs.provider[order]] - 1 - np.arange(len(order))
        return np.exp2(-newer / HALF_LIFE)
