"""Tasks that must call again, because providers whose bids hold a place passed as busy.

Consumers take turns at each such place that comes free.
"""

import asyncio
import itertools
from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeAlias

from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask
from hedgebid_marketplace.task import Event, Recalled, Task

# A place can also come free unseen, as when another auctioneer's hire ends, so each line polls.
_SHORTEST_PAUSE = 0.05
_LONGEST_PAUSE = 5.0
_LOOK_AHEAD = 32

_Key: TypeAlias = tuple[str, str]  # consumer and skill


@dataclass(slots=True)
class _RecallLine:
    tasks: OrderedDict[ActiveTask, None] = field(default_factory=OrderedDict)
    pause: float = _SHORTEST_PAUSE
    timer: asyncio.TimerHandle | None = None


class RecallList:
    """A task stays in its line from its first parking until it has a plan, or ends."""

    def __init__(self, step: Callable[[ActiveTask, Event], None]) -> None:
        self._step = step
        self._loop = asyncio.get_running_loop()
        self._lines: OrderedDict[_Key, _RecallLine] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._lines)

    def count(self, skill: str) -> int:
        """The tasks that have no bid at all."""
        lines = (line for (_, name), line in self._lines.items() if name == skill)
        return sum(active.task.bidding is not None for line in lines for active in line.tasks)

    def park(self, active: ActiveTask) -> None:
        key = _key(active)
        line = self._lines.setdefault(key, _RecallLine())
        line.tasks[active] = None
        if free := _turned_down_by(active.task):
            line.tasks.move_to_end(active)
            self._lines.move_to_end(key)
            self.offer_places(free)
        if line.timer is None:
            self._poll_later(line)

    def remove(self, active: ActiveTask, *, served: bool = False) -> None:
        key = _key(active)
        line = self._lines.get(key)
        if line and served:
            self._lines.move_to_end(key)
        if line and active in line.tasks:
            del line.tasks[active]
            if not line.tasks:
                del self._lines[key]
                if line.timer:
                    line.timer.cancel()

    def offer_places(self, providers: Collection[str]) -> None:
        """These may have room now."""
        if self._lines and providers:
            self._loop.call_soon(self._call_first_for, frozenset(providers))

    def _call_first_for(self, providers: frozenset[str]) -> None:
        for line in self._lines.values():
            for active in itertools.islice(line.tasks, _LOOK_AHEAD):
                if any(provider.name in providers for provider in _to_call(active.task)):
                    line.pause = _SHORTEST_PAUSE
                    self._poll_later(line)
                    self._step(active, Recalled())
                    return

    def _poll_later(self, line: _RecallLine) -> None:
        if line.timer:
            line.timer.cancel()
        line.timer = self._loop.call_later(line.pause, self._poll, line)

    def _poll(self, line: _RecallLine) -> None:
        deadline = next(iter(line.tasks)).task.request.deadline
        longest = min(_LONGEST_PAUSE, max(5 * _SHORTEST_PAUSE, deadline / 100))
        line.pause = min(longest, 2 * line.pause)
        self._poll_later(line)
        if active := next((each for each in line.tasks if _to_call(each.task)), None):
            self._step(active, Recalled())


def _key(active: ActiveTask) -> _Key:
    return active.task.consumer, active.task.skill


def _to_call(task: Task) -> Collection[Address]:
    if task.bidding is None:
        return task.uncalled
    return task.bidding.busy if task.bidding.parked else ()


def _turned_down_by(task: Task) -> set[str]:
    if task.bidding is None:
        return set()
    return (task.passes | task.bids.keys()) - {provider.name for provider in task.bidding.busy}
