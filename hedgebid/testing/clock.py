"""Virtual time for an event loop that is already running.

looptime lets its clock run with real time while a thread works, so runs differ. async-solipsism
runs executor jobs on the loop, so a handler that waits for its cancel blocks for ever.
"""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hedgebid.testing.threads import POLL, ThreadWork
from hedgebid_agents import Job

DEFAULT_PATIENCE = 5.0
_TURNS_BETWEEN_POLLS = 50

# How far ahead the clocks of the agent that is now running are.
skew: ContextVar[float] = ContextVar("skew", default=0.0)


class _Timer(asyncio.TimerHandle):
    """Timers for one instant run in the order they were set, as they do when time is real."""

    __slots__ = ("order",)
    order: int

    def __lt__(self, other: Any) -> bool:
        if (mine := self.when()) != (theirs := other.when()):
            return bool(mine < theirs)
        return self.order < getattr(other, "order", 0)


class _VirtualClock:
    def __init__(self, loop: Any, patience: float) -> None:
        self.now = 0.0
        self.threads = ThreadWork(loop, lambda: self.now, patience)
        self._loop = loop
        self._select: Callable[[float | None], list[Any]] = loop._selector.select
        self._order = itertools.count(1)
        self._turns = 0

    def time(self) -> float:
        return self.now + skew.get()

    def call_at(
        self, when: float, callback: Callable[..., object], *arguments: Any, context: Any = None
    ) -> asyncio.TimerHandle:
        if offset := skew.get():
            when = _without_skew(when, offset)
        timer = _Timer(when, callback, arguments, self._loop, context)
        timer.order = next(self._order)
        heapq.heappush(self._loop._scheduled, timer)
        timer._scheduled = True  # type: ignore[attr-defined]
        return timer

    def select(self, timeout: float | None) -> list[Any]:
        """Where the loop would sleep until its next timer, move the clock there instead."""
        if timeout == 0:
            self._turns += 1
            if self._turns % _TURNS_BETWEEN_POLLS:
                return []
            self.threads.hand_over_late_results()
            return self._select(0)
        if self.threads.holds_clock():
            return self._select(0 if self._loop._ready else POLL)
        if timeout is None:
            return self._select(POLL if self.threads.busy else None)
        events = self._select(0)
        if not events and not self._loop._ready and self._loop._scheduled:
            self.now = max(self.now, self._loop._scheduled[0].when())
            # The loop runs timers due before `now + resolution`, which must not round to `now`.
            self._loop._clock_resolution = 2 * math.ulp(self.now + 1)
        return events


def _without_skew(when: float, offset: float) -> float:
    """Rounded up, so that a timer never fires early by its agent's clock."""
    true = when - offset
    return true if true + offset >= when else true + math.ulp(abs(when) + abs(offset))


@contextmanager
def virtual_time(*, patience: float = DEFAULT_PATIENCE) -> Iterator[None]:
    """Make the running loop's clock start at 0 and jump to the next timer whenever it is idle.

    It holds still while executor work runs, for up to `patience` seconds of real time per job.
    """
    loop: Any = asyncio.get_running_loop()
    if is_virtual(loop):
        yield
        return
    if not hasattr(loop, "_selector"):
        raise RuntimeError(
            f"virtual time needs asyncio's own event loop, not {type(loop).__module__}: "
            "use the default loop for this test, or pass virtual_time=False"
        )
    clock = _VirtualClock(loop, patience)
    resolution = loop._clock_resolution
    _shift_timers(loop, -loop.time())
    loop._clock_resolution = math.ulp(1.0)
    loop.time, loop.call_at = clock.time, clock.call_at
    loop.run_in_executor = clock.threads.run_in_executor
    loop._selector.select = clock.select
    job_type: Any = Job
    wait_cancelled = job_type.wait_cancelled
    job_type.wait_cancelled = lambda job, timeout=None: clock.threads.wait(job._cancelled, timeout)
    try:
        yield
    finally:
        job_type.wait_cancelled = wait_cancelled
        del loop.time, loop.call_at, loop.run_in_executor
        if not loop.is_closed():
            del loop._selector.select
            clock.threads.close()
        loop._clock_resolution = resolution
        _shift_timers(loop, loop.time() - clock.now)


def is_virtual(loop: asyncio.AbstractEventLoop) -> bool:
    """Whether the loop is inside `virtual_time`."""
    return isinstance(getattr(loop.time, "__self__", None), _VirtualClock)


def true_time(loop: asyncio.AbstractEventLoop) -> Callable[[], float]:
    """The loop's clock, without the skew of whichever agent asks."""
    clock = getattr(loop.time, "__self__", None)
    return (lambda: clock.now) if isinstance(clock, _VirtualClock) else loop.time


class SkewedLoop:
    """The loop as a consumer sees it, whose methods run in its callers' tasks."""

    def __init__(self, loop: asyncio.AbstractEventLoop, offset: float) -> None:
        self._loop = loop
        self._now = true_time(loop)
        self._offset = offset

    def time(self) -> float:
        return self._now() + self._offset

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)


@contextmanager
def skewed_wall_clock() -> Iterator[None]:
    """Make `time.time()` follow each agent's skew too."""
    real = time.time
    time.time = lambda: real() + skew.get()
    try:
        yield
    finally:
        time.time = real


def _shift_timers(loop: Any, seconds: float) -> None:
    for timer in loop._scheduled:
        timer._when += seconds
