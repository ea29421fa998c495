"""Noticing that everyone has slowed down at once, and that it is over.

Providers may share a backend. Backups then slow it further, which calls for more backups, so hires
are capped while tasks run out of time far more often than was predicted. Afterwards the runs of
that time say nothing about anyone. If they were kept, the first provider to be tried again would
have no credible rival, and would be paid as a monopoly.
"""

import math
from collections import Counter, deque

from hedgebid_marketplace.learning.records import TaskRecord

ALARM = 12.0
"""The log likelihood ratio, for a success rate of a third of the expected one, that starts it."""
SUREST = 0.97
FIRST_TASKS = 10
"""Until this many tasks have been seen, no success rate is the usual one."""
RECOVERED = 8
"""The results of first hires that end it. Each task that runs out of time halves the count."""
CAPPED_TASKS, UNCAPPED_TASKS = 200, 40
"""If it lasts, the cap is lifted now and then, and stays off if backups turn out to help."""
LONGEST = 5_000
"""In tasks. After this, slow is the new usual."""
MAX_NAMES = 256


class Slowdown:
    """Watches one skill's records, which it must see in order. It reads no bids."""

    def __init__(self) -> None:
        self.consumers: frozenset[str | None] = frozenset()
        """Whose tasks are slowed now. One consumer's hopeless tasks do not cap another's."""
        self.cap: int | None = None
        """The most hires for each of their tasks."""
        self._past: deque[tuple[float, float]] = deque(maxlen=32)
        self._usual, self._seen = 0.0, 0
        self._reset()

    def _reset(self) -> None:
        self.consumers, self.cap = frozenset(), None
        self._evidence = self._recovery = self._since = 0.0
        self._late: Counter[str] = Counter()
        self._hit: set[str | None] = set()
        self._tasks = self._phase_tasks = self._phase_results = 0
        self._capped, self._success_capped = True, 0.0

    def covers(self, record: TaskRecord) -> bool:
        """Whether the task ran during a slowdown that is over."""
        if not self._past or record.deadline is None:
            return False
        began = record.at - _length(record)
        return any(since <= record.at and began < end for since, end in self._past)

    def observe(self, record: TaskRecord) -> bool:
        """Returns whether a slowdown has just ended, so that its records should be dropped."""
        if record.predicted_success is None or not record.deadline or not record.runs:
            return False
        if not record.completed:
            stopped = any(run.outcome == "censored" for run in record.runs)
            if not stopped or _length(record) < record.deadline / 2 or self.covers(record):
                return False  # It failed or was cancelled, which says nothing about speed.
            self._note_late(record)
        if not self.consumers:
            self._watch(record, record.predicted_success)
            return False
        return record.consumer in self.consumers and self._follow(record)

    def _note_late(self, record: TaskRecord) -> None:
        if not self._late:
            self._since = record.at - _length(record)
        if len(self._late) < MAX_NAMES:
            self._late.update(run.provider for run in record.runs if run.outcome == "censored")
        if len(self._hit) < MAX_NAMES:
            self._hit.add(record.consumer)
        if self.consumers:
            self.consumers = frozenset(self._hit)

    def _watch(self, record: TaskRecord, predicted: float) -> None:
        expected = min(predicted, self._usual, SUREST) * (self._seen >= FIRST_TASKS)
        if record.completed:
            self._evidence -= math.log(3)
        else:
            self._evidence += math.log((1 - expected / 3) / (1 - expected))
        if self._evidence > ALARM:
            self.consumers = frozenset(self._hit)
            self.cap = 1 if len(self._late) > 1 else None
            return
        self._seen += 1
        self._usual += (bool(record.completed) - self._usual) / min(self._seen, 100)
        if self._evidence <= 0:
            self._evidence = 0.0
            if self._late:
                self._reset()

    def _follow(self, record: TaskRecord) -> bool:
        self._tasks += 1
        self._phase_tasks += 1
        self._phase_results += bool(record.completed)
        first = min(record.runs, key=lambda run: run.start)
        self._recovery = self._recovery + 1 if first.outcome == "ok" else self._recovery / 2
        if self._recovery >= RECOVERED or self._tasks >= LONGEST:
            # If the results come from a provider that was never late, the others may still be slow.
            shared = self._recovery >= RECOVERED and self._late[first.provider] >= 2
            if shared:
                self._past.append((self._since, record.at))
            self._reset()
            return shared
        if self._phase_tasks >= (CAPPED_TASKS if self._capped else UNCAPPED_TASKS):
            success = self._phase_results / self._phase_tasks
            if self._capped:
                self._success_capped = success
            self._capped = not self._capped and success < self._success_capped + 0.1
            self._phase_tasks = self._phase_results = 0
        self.cap = 1 if self._capped and len(self._late) > 1 else None
        return False


def _length(record: TaskRecord) -> float:
    return max((run.start + run.seconds for run in record.runs), default=0.0)
