"""Work in executors, which the virtual clock waits for."""

import asyncio
import contextvars
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from hedgebid_broker.logs import get_logger

log = get_logger("testing")

POLL = 0.001
# A wait that another thread is about to end, as in `Thread.start()`, is over by then.
_SETTLE = 0.25


class InlineExecutor(Executor):
    """Under virtual time, runs each job at once, so that no thread's luck shows."""

    def start(
        self, loop: asyncio.AbstractEventLoop, function: Callable[..., Any], *arguments: Any
    ) -> asyncio.Future[Any]:
        future = loop.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class _ThreadCall:
    work: asyncio.Future[Any]

    def __init__(self, function: Callable[..., Any], future: asyncio.Future[Any]) -> None:
        self.function = function
        self.future = future
        self.thread: int | None = None
        self.since = time.monotonic()
        self.wakes: Callable[[], bool] | None = None
        self.wait: object = None

    def run(self, *arguments: Any) -> Any:
        self.thread = threading.get_ident()
        try:
            return self.function(*arguments)
        finally:
            self.thread = None

    @property
    def over(self) -> bool:
        # A cancelled future's thread runs on.
        return self.future.done() and self.thread is None

    def hand_over(self, *_: object) -> bool:
        if self.future.done() or not self.work.done():
            return False
        if self.work.cancelled():
            self.future.cancel()
        elif error := self.work.exception():
            self.future.set_exception(error)
        else:
            self.future.set_result(self.work.result())
        return True

    def endless_wait(self) -> object:
        """A token for the `threading.Event.wait()` with no time-out that blocks it, if any."""
        frame = sys._current_frames().get(self.thread or 0)
        if frame is None or frame.f_code is not threading.Condition.wait.__code__:
            return None
        caller = frame.f_back
        if caller is None or caller.f_code is not threading.Event.wait.__code__:
            return None
        names = caller.f_locals
        return frame if names["timeout"] is None and not names["self"].is_set() else None


class ThreadWork:
    """Stands in for a loop's `run_in_executor`, and says whether the clock must hold still."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, now: Callable[[], float], patience: float
    ) -> None:
        self._loop = loop
        self._run_in_executor = loop.run_in_executor
        self._now = now
        self._patience = patience
        self._jobs: list[_ThreadCall] = []

    def run_in_executor(
        self, executor: Executor | None, function: Callable[..., Any], *arguments: Any
    ) -> asyncio.Future[Any]:
        if isinstance(executor, InlineExecutor):
            return executor.start(self._loop, function, *arguments)
        future = self._loop.create_future()
        job = _ThreadCall(function, future)
        # What goes to another process must pickle.
        target = function if isinstance(executor, ProcessPoolExecutor) else job.run
        # First, since the thread may look for its job before the call below returns.
        self._jobs.append(job)
        try:
            job.work = self._run_in_executor(executor, target, *arguments)
        except BaseException:
            self._jobs.remove(job)
            raise
        future.add_done_callback(lambda _: job.work.cancel())
        return future

    def wait(self, event: threading.Event, timeout: float | None) -> bool:
        """`event.wait(timeout)` for a job's thread, in virtual seconds."""
        job = next((job for job in self._jobs if job.thread == threading.get_ident()), None)
        if job is None:
            return event.wait(timeout)
        until = self._now() + (math.inf if timeout is None else timeout)
        if until < math.inf:
            unskewed = contextvars.Context()
            self._loop.call_soon_threadsafe(
                lambda: self._loop.call_at(until, bool), context=unskewed
            )

        def wakes() -> bool:
            return event.is_set() or self._now() >= until

        job.wakes = wakes
        while not (wakes() or self._loop.is_closed()):
            event.wait(POLL)
        job.since, job.wakes = time.monotonic(), None
        return event.is_set()

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def holds_clock(self) -> bool:
        """Called when the loop is idle. Results are handed over only then, and those of quick
        jobs in the order they began, so that the threads' luck does not show in a transcript.
        """
        if not self._jobs:
            return False
        self._jobs = [job for job in self._jobs if not job.over]
        holding = False
        for job in self._jobs:
            if job.hand_over():
                return True
            if self._holds(job):
                holding = True
                if time.monotonic() - job.since < _SETTLE:
                    break
        return holding

    def hand_over_late_results(self) -> None:
        """For a loop that is never idle."""
        for job in self._jobs:
            if time.monotonic() - job.since > self._patience:
                job.hand_over()

    def close(self) -> None:
        for job in self._jobs:
            job.work.add_done_callback(job.hand_over)

    def _holds(self, job: _ThreadCall) -> bool:
        if (wakes := job.wakes) is not None:
            return wakes()
        now = time.monotonic()
        if (wait := job.endless_wait()) is not job.wait:
            job.wait, job.since = wait, now
        if now - job.since < (self._patience if wait is None else _SETTLE):
            return True
        if wait is None and job.since > -math.inf:
            job.since = -math.inf
            log.warning(
                "blocking work counts as hung, and virtual time moves on: "
                "raise `patience` if it is only slow",
                patience=self._patience,
            )
        return False
