"""Measurements laid out as tasks: a row for each, and a column for each provider."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hedgebid_marketplace.learning import HISTORY_LIMIT, Run, TaskRecord
from hedgebid_marketplace.learning.history import CENSORED, FAILED, MAX_RUNS, OK, Floats, Ints
from hedgebid_marketplace.learning.records import Outcome
from hedgebid_marketplace.offline.measurements import Measurements

MAX_REMEMBERED = 100_000
NAMES: dict[int, Outcome] = {OK: "ok", FAILED: "failed", CENSORED: "censored"}


@dataclass(frozen=True, slots=True)
class Column:
    """One provider's rows, in the order of the file."""

    seconds: Floats
    outcome: Ints
    task: Ints
    """Rows of different providers with the same number are paired."""
    instance: Ints
    """Tasks that repeat an instance share this number, and stay on one side of a split."""
    costs: Floats | None = None
    """What each run cost, if the file says. A row without a cost has the mean of the others."""

    def __len__(self) -> int:
        return len(self.seconds)

    def take(self, rows: Ints) -> "Column":
        costs = None if self.costs is None else self.costs[rows]
        return Column(
            self.seconds[rows], self.outcome[rows], self.task[rows], self.instance[rows], costs
        )

    def run(self, provider: str, row: int) -> Run:
        """How the run in this row ends if nothing stops it."""
        outcome, seconds = NAMES[self.outcome[row]], float(self.seconds[row])
        return Run(provider=provider, outcome=outcome, seconds=seconds)

    @property
    def result_times(self) -> Floats:
        return np.where(self.outcome == OK, self.seconds, np.inf)


@dataclass(frozen=True, slots=True)
class Trace:
    """Every provider's rows. `paired` says whether some task was given to several."""

    columns: dict[str, Column]
    paired: bool

    @classmethod
    def of(cls, measurements: Measurements, deadline: float) -> "Trace":
        columns = {}
        instances = len(measurements.instances)
        loose = instances
        for name, series in measurements.providers.items():
            if len(series.seconds) < 2:
                continue
            # A replay cannot know what came after an early time-out, so it takes it as a failure.
            lost = series.failed | (series.timed_out & (series.seconds < deadline))
            outcome = np.where(series.ok, OK, np.where(lost, FAILED, CENSORED))
            unpaired = np.full(len(outcome), -1)
            instance = (unpaired if series.instances is None else series.instances).astype(np.intp)
            alone = instance < 0
            instance[alone] = loose + np.arange(alone.sum())
            loose += int(alone.sum())
            costs = _without_gaps(series.costs)
            columns[name] = Column(series.seconds, outcome, _repeats(instance), instance, costs)
        columns = {
            name: replace(column, task=column.task * loose + column.instance)
            for name, column in columns.items()
        }
        tasks = np.concatenate([[], *(column.task for column in columns.values())])
        return cls(columns, paired=len(np.unique(tasks)) < len(tasks))

    @property
    def tasks(self) -> Ints:
        return np.unique(np.concatenate([column.task for column in self.columns.values()]))

    @property
    def length(self) -> int:
        """How many tasks a replay in time order can have."""
        return len(self.tasks) if self.paired else max(map(len, self.columns.values()))

    def in_order(self, count: int, random: np.random.Generator) -> Iterator[dict[str, int]]:
        """Each provider's row, on ``count`` tasks spread from the first row to the last."""
        tasks = self.tasks
        rows_of = {
            name: dict(zip(column.task.tolist(), range(len(column)), strict=True))
            for name, column in self.columns.items()
            if self.paired
        }
        for number in range(count):
            rows = {}
            for name, column in self.columns.items():
                row = number * len(column) // count
                if self.paired:
                    task = int(tasks[number * len(tasks) // count])
                    row = rows_of[name].get(task, int(random.integers(len(column))))
                rows[name] = row
            yield rows

    def halves(self, random: np.random.Generator) -> tuple["Trace", "Trace"]:
        """A half to plan on and a half to replay on. Every provider has rows in both."""
        instances = 1 + max(int(column.instance.max()) for column in self.columns.values())
        lots = random.permutation(instances) if self.paired else None
        first, second = {}, {}
        for name, column in self.columns.items():
            order = random.permutation(len(column))
            cut = len(column) // 2
            if lots is not None:
                order = np.argsort(lots[column.instance], kind="stable")
                drawn = int((lots[column.instance] < instances // 2).sum())
                cut = min(max(drawn, 1), len(column) - 1)
            first[name], second[name] = column.take(order[:cut]), column.take(order[cut:])
        return Trace(first, self.paired), Trace(second, self.paired)


class Histories:
    """Parts of one trace as the history of a market. Unpaired rows' records are reused."""

    def __init__(self) -> None:
        self._made: dict[int, TaskRecord] = {}

    def of(self, part: Trace, random: np.random.Generator) -> list[TaskRecord]:
        """As many of the part's tasks as a learner keeps, in random order."""
        columns = part.columns
        if part.paired:
            tasks = part.tasks
            runs_per_task = sum(map(len, columns.values())) / len(tasks)
            tasks = random.permutation(tasks)[: min(int(MAX_RUNS / runs_per_task), HISTORY_LIMIT)]
            return list(_records(part, tasks).values())
        share = HISTORY_LIMIT // len(columns)
        tasks = random.permutation(np.concatenate([c.task[:share] for c in columns.values()]))
        if len(self._made) > MAX_REMEMBERED:
            self._made.clear()
        if missing := [task for task in tasks.tolist() if task not in self._made]:
            self._made |= _records(part, np.array(missing))
        return [self._made[task] for task in tasks.tolist()]


def some_of(names: list[str]) -> str:
    """The first few providers' names, for a note."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _records(trace: Trace, tasks: Ints) -> dict[int, TaskRecord]:
    runs: dict[int, list[Run]] = {task: [] for task in tasks.tolist()}
    for name, column in trace.columns.items():
        column = column.take(np.flatnonzero(np.isin(column.task, tasks)))
        for task, outcome, seconds in zip(
            column.task.tolist(), column.outcome.tolist(), column.seconds.tolist(), strict=True
        ):
            runs[task].append(Run(provider=name, outcome=NAMES[outcome], seconds=seconds))
    return {task: TaskRecord(at=0, runs=tuple(group)) for task, group in runs.items()}


def _without_gaps(costs: Floats | None) -> Floats | None:
    if costs is None or np.isnan(costs).all():
        return None
    return np.where(np.isnan(costs), np.nanmean(costs), costs)


def _repeats(instance: Ints) -> Ints:
    """For each row, how many earlier rows have the same instance."""
    order = np.argsort(instance, kind="stable")
    repeats = np.empty(len(order), dtype=np.intp)
    repeats[order] = np.arange(len(order)) - np.searchsorted(instance[order], instance[order])
    return repeats
