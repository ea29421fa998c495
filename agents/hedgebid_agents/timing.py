"""Retries, waits and memories, all on the event loop's clock or none."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

V = TypeVar("V")


class Repeater:
    """Calls `action` at doubling intervals, from one interval after `start` until `stop`."""

    __slots__ = ("_action", "_interval", "_longest", "_timer")

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def start(self, action: Callable[[], None], first: float, longest: float) -> None:
        self.stop()
        self._action, self._interval, self._longest = action, first, longest
        self._timer = asyncio.get_running_loop().call_later(first, self._fire)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
            del self._action  # It refers to our owner, who would then wait for the collector.

    def _fire(self) -> None:
        self._interval = min(2 * self._interval, self._longest)
        self._timer = asyncio.get_running_loop().call_later(self._interval, self._fire)
        self._action()


class Recent(Generic[V]):
    """One fact about each of the latest tasks, so that memory does not grow with uptime."""

    def __init__(self, size: int = 10_000) -> None:
        self._size = size
        self._facts: OrderedDict[str, V] = OrderedDict()

    def get(self, task: str) -> V | None:
        return self._facts.get(task)

    def put(self, task: str, fact: V) -> None:
        self._facts[task] = fact
        if len(self._facts) > self._size:
            self._facts.popitem(last=False)

    def discard(self, task: str) -> None:
        self._facts.pop(task, None)


async def happens(event: asyncio.Event, within: float) -> bool:
    if not event.is_set():
        try:
            async with asyncio.timeout(within):
                await event.wait()
        except TimeoutError:
            pass
    return event.is_set()
