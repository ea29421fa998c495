"""Opens a consumer's tasks only as fast as they are bid on and solved.

Called all at once, a thousand tasks would bury every other consumer's messages under their bids.
"""

import asyncio
import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from hedgebid_marketplace.service.active import ActiveTask, LeasedSkill
from hedgebid_marketplace.task import Received

# A consumer's load is the messages that its new tasks still await.
_MOST_LOAD = 256
_LOAD_OF_A_SOLVE = 2
_NEW_FOR = 1.0  # a call still open after this is waiting for providers, and no load
_LOOK_EVERY = 0.005


class Arrival(NamedTuple):
    """A submission that waits to be opened. `at` is when it came."""

    key: str
    skill: LeasedSkill
    received: Received
    at: float


@dataclass(slots=True)
class _Arrivals:
    waiting: dict[str, Arrival] = field(default_factory=dict)
    by_deadline: list[tuple[float, int, str]] = field(default_factory=list)
    opened: dict[ActiveTask, float] = field(default_factory=dict)
    load: int = 0  # at most this: it is counted afresh only when that could matter


class AdmissionQueue:
    """`lacks_place` says whether a task waits for providers, and not for the auctioneer."""

    def __init__(
        self, open_task: Callable[[Arrival], ActiveTask | None], lacks_place: Callable[[str], bool]
    ) -> None:
        self._open_task = open_task
        self._lacks_place = lacks_place
        self._loop = asyncio.get_running_loop()
        self._lines: dict[str, _Arrivals] = {}
        self._numbers = itertools.count()
        self._timer: asyncio.TimerHandle | None = None
        self.size = 0

    def size_for(self, consumer: str) -> int:
        return len(line.waiting) if (line := self._lines.get(consumer)) else 0

    def holds(self, consumer: str, key: str) -> bool:
        return consumer in self._lines and key in self._lines[consumer].waiting

    def add(self, consumer: str, arrival: Arrival, deadline: float) -> None:
        line = self._lines.get(consumer) or self._lines.setdefault(consumer, _Arrivals())
        line.waiting[arrival.key] = arrival
        heapq.heappush(line.by_deadline, (arrival.at + deadline, next(self._numbers), arrival.key))
        self.size += 1
        if len(line.waiting) == 1:
            self._advance(consumer)

    def open_at_once(self, consumer: str, key: str) -> None:
        line = self._lines[consumer]
        line.by_deadline = sorted(entry for entry in line.by_deadline if entry[-1] != key)
        self._open(line, key)

    def forget(self, active: ActiveTask) -> None:
        if line := self._lines.get(active.task.consumer):
            line.opened.pop(active, None)
            if not (line.waiting or line.opened):
                del self._lines[active.task.consumer]

    def _advance(self, consumer: str) -> None:
        line, now = self._lines[consumer], self._loop.time()
        if line.load >= _MOST_LOAD:
            loads = {active: self._load(active, now - at) for active, at in line.opened.items()}
            line.opened = {active: at for active, at in line.opened.items() if loads[active]}
            line.load = sum(loads.values())
        # One that has run out of time is owed its outcome now, and makes no call.
        while line.waiting and (line.load < _MOST_LOAD or line.by_deadline[0][0] <= now):
            *_, key = heapq.heappop(line.by_deadline)
            self._open(line, key)
        if line.waiting:
            self._timer = self._timer or self._loop.call_later(_LOOK_EVERY, self._advance_all)
        elif not line.opened:
            self._lines.pop(consumer, None)

    def _open(self, line: _Arrivals, key: str) -> None:
        self.size -= 1
        if active := self._open_task(line.waiting.pop(key)):
            line.opened[active] = self._loop.time()
            line.load += self._load(active, 0)

    def _advance_all(self) -> None:
        self._timer = None
        for consumer in [name for name, line in self._lines.items() if line.waiting]:
            self._advance(consumer)

    def _load(self, active: ActiveTask, age: float) -> int:
        task = active.task
        if task.bidding:
            return 0 if task.bidding.parked or age > _NEW_FOR else 1 + len(task.bidding.waiting)
        unsolved = task.award is None and task.ending is None and age <= _NEW_FOR
        busy = active.admission or (unsolved and not self._lacks_place(active.key))
        return _LOAD_OF_A_SOLVE if busy else 0
