"""Stores decisions before they are sent. What piles up during one commit goes into the next."""

import asyncio
import itertools
from typing import NamedTuple

from hedgebid_marketplace.learning.records import TaskRecord
from hedgebid_marketplace.service.active import ActiveTask, Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.persistence.changes import take_change
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.journal import Batch, Change, Committed
from hedgebid_marketplace.task import Received

_MOST_IN_BATCH = 256  # bounds how long one commit can keep a due hire waiting
_MOST_LOOKUPS = 10_000
_WAIT_FOR_COMPANY = 0.01
_FEW_CHANGES, _FEW_BYTES = 32, 64 << 10
_CHECKPOINT_AFTER = 150  # changes, of up to fifteen pages each
_STALLED_AFTER = 1.0  # seconds in one commit


class StoredChange(NamedTuple):
    active: ActiveTask
    change: Change
    record: TaskRecord | None
    settled: bool


class Lookup(NamedTuple):
    """A message about a task that is not in memory."""

    skill: LeasedSkill
    key: str
    received: Received


class Commit(NamedTuple):
    answer: Committed
    skills: set[LeasedSkill]
    tasks: list[StoredChange]
    lookups: list[Lookup]


class Committer:
    """Gathers changed tasks and lookups, and writes them one batch at a time."""

    def __init__(
        self,
        *,
        holder: str,
        store: Store,
        deposits: bool,
        holdings: Holdings,
        condition: Condition,
        workers: Workers,
    ) -> None:
        self._holder = holder
        self._store = store
        self._deposits = deposits
        self._holdings = holdings
        self._condition = condition
        self._workers = workers
        self._dirty: dict[ActiveTask, None] = {}
        self._faults: dict[ActiveTask, Exception] = {}
        self._learners: set[LeasedSkill] = set()
        self._lookups: list[Lookup] = []
        self._work = asyncio.Event()
        self._patience: asyncio.TimerHandle | None = None
        self._since_checkpoint = 0
        self.begun = self.finished = 0  # the numbers of the latest commits
        self.idle = asyncio.Event()
        self.idle.set()

    def store(self, active: ActiveTask, *, urgent: bool = True) -> None:
        """A change that is not `urgent` waits a moment for another to share its commit."""
        if active.after_next is None:
            active.after_next = []
            self._dirty[active] = None
        if urgent or not self._workers.has_threads:
            self._wake()
        elif self._patience is None:
            self.idle.clear()
            self._patience = self._condition.loop.call_later(_WAIT_FOR_COMPANY, self._wake)

    def set_aside(self, active: ActiveTask, error: Exception) -> None:
        """For a task that cannot even be ended."""
        self._faults[active] = error
        self.store(active)

    def store_learner(self, skill: LeasedSkill) -> None:
        """Store its suspensions now. Otherwise they go with the skill's next task."""
        self._learners.add(skill)
        self._wake()

    def look_up(self, lookup: Lookup) -> None:
        """Its sender repeats a message that is dropped here."""
        if len(self._lookups) < _MOST_LOOKUPS:
            self._lookups.append(lookup)
            self._wake()

    async def next_commit(self) -> Commit:
        """Wait until there is something to store, and store it. Raises StoreError."""
        while not (self._dirty or self._lookups or self._learners):
            self.idle.set()
            self._work.clear()
            await self._work.wait()
        at = self._condition.store_time()
        tasks = self._take_changes(at)
        lookups, self._lookups = self._lookups[:_MOST_IN_BATCH], self._lookups[_MOST_IN_BATCH:]
        skills = {stored.active.skill for stored in tasks}
        skills.update(filter(self._holdings.serves, self._learners))
        self._learners.clear()
        batch = Batch(
            holder=self._holder,
            epochs={skill.name: skill.epoch for skill in skills},
            at=at,
            changes=[stored.change for stored in tasks],
            suspension_states={s.name: state for s in skills if (state := s.pricer.unsaved_memo())},
            lookups={lookup.key for lookup in lookups},
        )
        self.begun += 1
        began = self._condition.loop.time()
        small = self._store.database.is_sqlite and not lookups and _is_small(batch.changes)
        run = self._workers.briefly_in_store if small else self._workers.in_store
        answer = await run(self._store.journal.commit, batch)
        if self._condition.loop.time() - began > _STALLED_AFTER:
            # Hires waited for the database, and that must not pass for their providers' time.
            for active in self._holdings.tasks.values():
                active.task.disturbed |= active.task.award is not None
        self.finished = self.begun
        self._checkpoint_if_due(len(tasks))
        return Commit(answer, skills, tasks, lookups)

    def _checkpoint_if_due(self, changes: int) -> None:
        """Left to SQLite, a checkpoint would hold up one commit for several milliseconds."""
        database = self._store.database
        self._since_checkpoint += changes
        if self._since_checkpoint >= _CHECKPOINT_AFTER and database.is_sqlite:
            self._since_checkpoint = 0
            if not database.in_memory:
                self._workers.in_background(database.checkpoint)

    def _wake(self) -> None:
        if self._patience:
            self._patience.cancel()
            self._patience = None
        self.idle.clear()
        self._work.set()

    def _take_changes(self, at: float) -> list[StoredChange]:
        taken = []
        for active in list(itertools.islice(self._dirty, _MOST_IN_BATCH)):
            del self._dirty[active]
            fault = self._faults.pop(active, None)
            if active.current:
                settled = active.settled
                active.after_current, active.after_next = active.after_next, None
                taken.append(
                    StoredChange(active, *take_change(active, at, self._deposits, fault), settled)
                )
        return taken


def _is_small(changes: list[Change]) -> bool:
    if len(changes) > _FEW_CHANGES:
        return False
    payloads = sum(len(c.admission.payload or "") for c in changes if c.admission)
    results = sum(len(result.data) for c in changes for result in c.results.values())
    return payloads + results <= _FEW_BYTES
