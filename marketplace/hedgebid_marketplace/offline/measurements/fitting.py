"""From measurements to what the auction plans with."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal

import numpy as np

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning import HISTORY_LIMIT, Run, TaskRecord
from hedgebid_marketplace.learning.history import CENSORED, FAILED, OK
from hedgebid_marketplace.learning.summary import fit_columns
from hedgebid_marketplace.offline.measurements.model import NO_INSTANCE, Measurements, Series

MOST_SEEDED_RUNS = HISTORY_LIMIT // 2
"""Leaves room in the history for what the market sees itself."""


def duration_of(series: Series) -> Duration:
    """The distribution of the time to a result. A failure never gives one."""
    outcomes = np.select([series.ok, series.failed], [OK, FAILED], CENSORED)
    return fit_columns(series.seconds, outcomes.astype(np.intp))


def task_records(measurements: Measurements, *, at: float) -> list[TaskRecord]:
    """The last runs of every provider as a history, with paired runs in one task.

    Files often list one provider after another. The tasks are interleaved, or the first
    provider's runs would look the oldest and be forgotten first.
    """
    quota = max(1, MOST_SEEDED_RUNS // len(measurements.providers))
    tasks: dict[tuple[str | int, int], list[Run]] = defaultdict(list)
    progress: dict[tuple[str | int, int], float] = {}
    for name, series in measurements.providers.items():
        kept = range(len(series.seconds))[-quota:]
        repeats: Counter[int] = Counter()
        for place, index in enumerate(kept, 1):
            instance = NO_INSTANCE if series.instances is None else int(series.instances[index])
            repeats[instance] += 1
            task = (name if instance == NO_INSTANCE else instance, repeats[instance])
            seconds = float(series.seconds[index])
            tasks[task].append(Run(provider=name, outcome=_outcome(series, index), seconds=seconds))
            progress.setdefault(task, place / len(kept))
    in_order = sorted(tasks, key=progress.__getitem__)
    return [TaskRecord(at=at, runs=tuple(tasks[task])) for task in in_order]


def is_part_of(records: Iterable[TaskRecord], history: Iterable[TaskRecord]) -> bool:
    """Whether adding the records would count the same evidence twice."""
    return Counter(record.runs for record in records) <= Counter(each.runs for each in history)


def _outcome(series: Series, index: int) -> Literal["ok", "failed", "censored"]:
    return "ok" if series.ok[index] else "failed" if series.failed[index] else "censored"
