"""Tasks that found their providers full. Consumers take turns at each place that comes free."""

import asyncio
import itertools
from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeAlias

from hedgebid_marketplace.service.active import ActiveTask
from hedgebid_marketplace.task import Event, Recalled

# A place can also come free unseen, as when another auctioneer's hire ends, so each line polls.
_SHORTEST_PAUSE = 0.05
_LONGEST_PAUSE = 5.0
_LOOK_AHEAD = 32

_Key: TypeAlias = tuple[str, str]  # consumer and skill


@dataclass(slots=True)
class _Line:
    tasks: OrderedDict[ActiveTask, None] = field(default_factory=OrderedDict)
    pause: float = _SHORTEST_PAUSE
    timer: asyncio.TimerHandle | None = None


class WaitingList:
    """A task stays in its line from its first parking until its bidding closes."""

    def __init__(self, step: Callable[[ActiveTask, Event], None]) -> None:
        self._step = step
        self._loop = asyncio.get_running_loop()
        self._lines: OrderedDict[_Key, _Line] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._lines)

    def park(self, live: ActiveTask) -> None:
        key = _key(live)
        line = self._lines.setdefault(key, _Line())
        line.tasks[live] = None
        if free := _turned_down_by(live):
            line.tasks.move_to_end(live)
            self._lines.move_to_end(key)
            self.offer_places(free)
        if line.timer is None:
            self._poll_later(line)

    def remove(self, live: ActiveTask, *, served: bool = False) -> None:
        key = _key(live)
        line = self._lines.get(key)
        if line and served:
            self._lines.move_to_end(key)
        if line and live in line.tasks:
            del line.tasks[live]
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
            for live in itertools.islice(line.tasks, _LOOK_AHEAD):
                bidding = live.task.bidding
                if bidding and bidding.parked and any(p.name in providers for p in bidding.busy):
                    line.pause = _SHORTEST_PAUSE
                    self._poll_later(line)
                    self._step(live, Recalled())
                    return

    def _poll_later(self, line: _Line) -> None:
        if line.timer:
            line.timer.cancel()
        line.timer = self._loop.call_later(line.pause, self._poll, line)

    def _poll(self, line: _Line) -> None:
        deadline = next(iter(line.tasks)).task.request.deadline
        longest = min(_LONGEST_PAUSE, max(5 * _SHORTEST_PAUSE, deadline / 100))
        line.pause = min(longest, 2 * line.pause)
        self._poll_later(line)
        parked = (live for live in line.tasks if live.task.bidding and live.task.bidding.parked)
        if live := next(parked, None):
            self._step(live, Recalled())


def _key(live: ActiveTask) -> _Key:
    return live.task.consumer, live.task.skill


def _turned_down_by(live: ActiveTask) -> set[str]:
    task = live.task
    busy = {provider.name for provider in task.bidding.busy} if task.bidding else set()
    return (task.passes | task.bids.keys()) - busy
