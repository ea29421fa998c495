"""A model for each class of task, and the curves that they give."""

from collections import defaultdict
from collections.abc import Iterable

from cachetools import LRUCache

from hedgebid_marketplace.learning.estimates import Estimates
from hedgebid_marketplace.learning.model import SkillModel, Snapshot
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord
from hedgebid_marketplace.learning.survival import Grid

MAX_TASK_CLASSES = 16
"""Further names are learned together with the tasks that have none."""
MAX_CACHED_GRIDS = 32
BORROWING_TASKS = 200
"""What a class of task borrows from the others is at most this many tasks old."""


class TaskClasses:
    """What some records show, learned apart for each `task_class`."""

    def __init__(self, records: Iterable[TaskRecord]) -> None:
        self._tasks = 0
        self._last_used: dict[str | None, int] = {None: 0}
        self._estimates: LRUCache[tuple[str | None, Grid], tuple[Snapshot, int, Estimates]]
        self._estimates = LRUCache(MAX_CACHED_GRIDS)
        self.models: dict[str | None, SkillModel] = {}
        self.models = {name: SkillModel(group) for name, group in self._grouped(records).items()}
        self._blank = SkillModel()

    def learn(self, records: Iterable[TaskRecord]) -> None:
        """Take in the next records."""
        for name, group in self._grouped(records).items():
            if name not in self.models:
                self.models[name] = SkillModel()
            self.models[name].observe(group)
        for name, used in list(self._last_used.items()):
            if name is not None and self._tasks - used > HISTORY_LIMIT:
                del self._last_used[name], self.models[name]

    def model(self, task_class: str | None) -> SkillModel:
        """The model that such a task is planned with."""
        return self.models.get(self._known_as(task_class), self._blank)

    def estimates(self, task_class: str | None, horizon: float) -> Estimates:
        """The curves for such a task, up to `horizon` seconds."""
        name, model = self._known_as(task_class), self.model(task_class)
        related = [other.snapshot for other in self.models.values() if other is not model]
        shortest = min(snapshot.shortest for snapshot in [model.snapshot, *related])
        grid = Grid.covering(min(shortest / 2, horizon), horizon)
        cached = self._estimates.get((name, grid))
        if cached and cached[0] is model.snapshot and not (related and self._tasks > cached[1]):
            return cached[2]
        estimates = Estimates(model, related, grid)
        # The less a class knows by itself, the sooner it looks at the others again.
        expires = self._tasks + min(4 * len(model.snapshot.runs), BORROWING_TASKS)
        self._estimates[name, grid] = model.snapshot, expires, estimates
        return estimates

    def _grouped(self, records: Iterable[TaskRecord]) -> dict[str | None, list[TaskRecord]]:
        groups: dict[str | None, list[TaskRecord]] = defaultdict(list)
        for record in records:
            self._tasks += 1
            name = self._known_as(record.task_class)
            self._last_used[name] = self._tasks
            groups[name].append(record)
        return groups

    def _known_as(self, task_class: str | None) -> str | None:
        room = len(self._last_used) <= MAX_TASK_CLASSES
        return task_class if room or task_class in self._last_used else None
