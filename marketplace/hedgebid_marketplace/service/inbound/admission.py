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
_LOAD_OF_A_SOLVE = 8
_NEW_FOR = 1.0  # a call still open after this is waiting for providers, and no load
_LOOK_EVERY = 0.005


class Arrival(NamedTuple):
    key: str
    desk: LeasedSkill
    heard: Received
    at: float


@dataclass(slots=True)
class _Line:
    waiting: dict[str, Arrival] = field(default_factory=dict)
    by_deadline: list[tuple[float, int, str]] = field(default_factory=list)
    opened: dict[ActiveTask, float] = field(default_factory=dict)


class AdmissionQueue:
    def __init__(self, open_task: Callable[[Arrival], ActiveTask | None]) -> None:
        self._open_task = open_task
        self._loop = asyncio.get_running_loop()
        self._lines: dict[str, _Line] = {}
        self._numbers = itertools.count()
        self._timer: asyncio.TimerHandle | None = None
        self.size = 0

    def size_for(self, consumer: str) -> int:
        return len(line.waiting) if (line := self._lines.get(consumer)) else 0

    def holds(self, consumer: str, key: str) -> bool:
        return consumer in self._lines and key in self._lines[consumer].waiting

    def add(self, consumer: str, arrival: Arrival, deadline: float) -> None:
        line = self._lines.setdefault(consumer, _Line())
        line.waiting[arrival.key] = arrival
        heapq.heappush(line.by_deadline, (arrival.at + deadline, next(self._numbers), arrival.key))
        self.size += 1
        if len(line.waiting) == 1:
            self._advance(consumer)

    def open_at_once(self, consumer: str, key: str) -> None:
        line = self._lines[consumer]
        line.by_deadline = sorted(entry for entry in line.by_deadline if entry[-1] != key)
        self._open(line, key)

    def forget(self, live: ActiveTask) -> None:
        if line := self._lines.get(live.task.consumer):
            line.opened.pop(live, None)
            if not (line.waiting or line.opened):
                del self._lines[live.task.consumer]

    def _advance(self, consumer: str) -> None:
        line, now = self._lines[consumer], self._loop.time()
        line.opened = {live: at for live, at in line.opened.items() if _load(live, now - at)}
        load = sum(_load(live, now - at) for live, at in line.opened.items())
        # One that has run out of time is owed its outcome now, and makes no call.
        while line.waiting and (load < _MOST_LOAD or line.by_deadline[0][0] <= now):
            *_, key = heapq.heappop(line.by_deadline)
            if live := self._open(line, key):
                load += _load(live, 0)
        if line.waiting:
            self._timer = self._timer or self._loop.call_later(_LOOK_EVERY, self._advance_all)
        elif not line.opened:
            self._lines.pop(consumer, None)

    def _open(self, line: _Line, key: str) -> ActiveTask | None:
        self.size -= 1
        if live := self._open_task(line.waiting.pop(key)):
            line.opened[live] = self._loop.time()
        return live

    def _advance_all(self) -> None:
        self._timer = None
        for consumer in [name for name, line in self._lines.items() if line.waiting]:
            self._advance(consumer)


def _load(live: ActiveTask, age: float) -> int:
    task = live.task
    if task.bidding:
        return 0 if task.bidding.parked or age > _NEW_FOR else 1 + len(task.bidding.waiting)
    unsolved = task.award is None and task.ending is None
    return _LOAD_OF_A_SOLVE if unsolved or live.admission else 0
