"""The learner of one skill: records in, durations for the planner out."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.durations import as_durations
from hedgebid_marketplace.learning.estimates import Estimates
from hedgebid_marketplace.learning.exploration import explore
from hedgebid_marketplace.learning.model import Model, Snapshot
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord
from hedgebid_marketplace.learning.summary import Summary, summarise
from hedgebid_marketplace.learning.survival import Grid
from hedgebid_marketplace.learning.suspension import Suspensions

MAX_TASK_CLASSES = 16
"""Further names are learned together with the tasks that have none."""
MAX_CACHED_GRIDS = 32
BORROWING_TASKS = 200
"""What a class of task borrows from the others is at most this many tasks old."""


@dataclass(frozen=True, slots=True)
class Candidate:
    """A provider that may be hired. ``declared`` is a weak prior; ``pinned`` is used as it is."""

    name: str
    declared: Duration | None = None
    pinned: Duration | None = None


@dataclass(frozen=True, slots=True)
class Forecast:
    """The ``classes`` of a `Market`, and each bidder's ``duration``."""

    classes: tuple[float, ...] | None
    durations: dict[str, Duration | list[Duration]]
    explored: str | None = None
    """The provider whose duration is hopeful, so that it may be tried."""
    believed: dict[str, Duration | list[Duration]] | None = None
    """If one is explored, the durations without that hope. Predictions are made from these."""


class SkillLearner:
    """Learns the providers of one skill. Call it from one thread at a time.

    ``records`` are the stored history, oldest first, and ``memo`` is the last `memo`.
    """

    def __init__(self, records: Iterable[TaskRecord] = (), memo: str | None = None) -> None:
        self._suspensions = Suspensions(memo)
        self._tasks = 0
        self._last_used: dict[str | None, int] = {None: 0}
        self._models: dict[str | None, Model] = {}
        self._estimates: dict[tuple[str | None, Grid], tuple[Snapshot, int, Estimates]] = {}
        by_class: dict[str | None, list[TaskRecord]] = defaultdict(list)
        for record in deque(records, maxlen=HISTORY_LIMIT):
            # Seeded measurements have no deadline, and are not conduct in this market.
            if record.deadline is not None:
                self._suspensions.observe(record, replayed=True)
            name = record.task_class
            by_class[None if name is None else self._admit(name)].append(record)
        self._models = {name: Model(group) for name, group in by_class.items()}
        self._blank = Model()

    def observe(self, record: TaskRecord) -> None:
        self._suspensions.observe(record)
        name = self._admit(record.task_class)
        if name not in self._models:
            self._models[name] = Model()
        self._models[name].observe(record)

    def forecast(
        self,
        candidates: Sequence[Candidate],
        *,
        horizon: float,
        task_class: str | None = None,
        seed: int | None,
    ) -> Forecast:
        """Durations for a task with ``horizon`` seconds to run.

        ``seed`` decides who is explored, so vary it by task. With None, nobody is.
        """
        if not 0 < horizon < math.inf:
            raise ValueError(f"the horizon must be a positive number of seconds, not {horizon}")
        self._suspensions.note_declared({c.name: c.declared for c in candidates})
        estimates = self._estimates_for(task_class, horizon)
        learned = {c.name: estimates.of(c.name, c.declared) for c in candidates if c.pinned is None}
        durations = {
            c.name: learned[c.name].durations if c.pinned is None else c.pinned for c in candidates
        }
        hopeful = None if seed is None else explore(estimates, learned, horizon, seed)
        mixture = estimates.model.mixture
        classes = tuple(mixture.shares.tolist()) if mixture and learned else None
        if hopeful is None:
            return Forecast(classes, durations)
        name, curves = hopeful
        hoped = durations | {name: as_durations(estimates.grid.times, curves)}
        return Forecast(classes, hoped, name, durations)

    def suspended_until(self, provider: str, now: float) -> float | None:
        """When the provider may bid again, on the store's clock; None if it may now."""
        return self._suspensions.until(provider, now)

    def memo(self) -> str:
        """What must outlive the history, as JSON."""
        return self._suspensions.memo()

    def providers(self) -> list[str]:
        """Everyone with a run in the history."""
        return sorted({name for model in self._models.values() for name in model.history.numbers})

    def summary(self, provider: str) -> Summary:
        """What the provider's own runs show, over all classes of task."""
        return summarise(provider, self._models.values(), self._suspensions.count(provider))

    def _admit(self, task_class: str | None) -> str | None:
        self._tasks += 1
        name = self._known_as(task_class)
        self._last_used[name] = self._tasks
        if self._tasks % 100 == 0:
            for other, used in list(self._last_used.items()):
                if other is not None and self._tasks - used > HISTORY_LIMIT:
                    del self._last_used[other], self._models[other]
        return name

    def _known_as(self, task_class: str | None) -> str | None:
        room = len(self._last_used) <= MAX_TASK_CLASSES
        return task_class if room or task_class in self._last_used else None

    def _estimates_for(self, task_class: str | None, horizon: float) -> Estimates:
        name = self._known_as(task_class)
        model = self._models.get(name, self._blank)
        related = [other.snapshot for other in self._models.values() if other is not model]
        shortest = min(snapshot.shortest for snapshot in [model.snapshot, *related])
        grid = Grid.covering(min(shortest / 2, horizon), horizon)
        cached = self._estimates.get((name, grid))
        if cached and cached[0] is model.snapshot and not (related and self._tasks > cached[1]):
            return cached[2]
        if len(self._estimates) >= MAX_CACHED_GRIDS:
            self._estimates.clear()
        estimates = Estimates(model, related, grid)
        # The less a class knows by itself, the sooner it looks at the others again.
        expires = self._tasks + min(4 * len(model.snapshot.runs), BORROWING_TASKS)
        self._estimates[name, grid] = model.snapshot, expires, estimates
        return estimates
