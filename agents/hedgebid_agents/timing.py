"""Retries and waits, on the event loop's clock."""

import asyncio
from collections.abc import Callable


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


class Alarm:
    """Calls one action once, unless it is stopped or started again first."""

    __slots__ = ("_handle",)

    def __init__(self) -> None:
        self._handle: asyncio.TimerHandle | None = None

    @property
    def is_set(self) -> bool:
        """Whether it has been started and not stopped."""
        return self._handle is not None

    def start(self, seconds: float, action: Callable[[], None]) -> None:
        self.stop()
        self._handle = asyncio.get_running_loop().call_later(seconds, action)

    def stop(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
            self._handle = None


async def happens(event: asyncio.Event, within: float) -> bool:
    """Whether the event is set within this many seconds."""
    if not event.is_set():
        try:
            async with asyncio.timeout(within):
                await event.wait()
        except TimeoutError:
            pass
    return event.is_set()
