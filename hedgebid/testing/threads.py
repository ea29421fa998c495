"""Work in executors, which the virtual clock waits for."""

import asyncio
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any

# A wait that another thread ends, as in `future.result()`, is usually over by then.
_SETTLE = 0.1


class InlineExecutor(Executor):
    """Runs each job at once, so that nothing depends on how threads are scheduled."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _Job:
    future: asyncio.Future[Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.thread: int | None = None
        self.held_since = time.monotonic()
        self.waiting_on: object = None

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

    def event_wait(self) -> object:
        """A token for the `threading.Event.wait()` that the thread is blocked in, if any."""
        frame = sys._current_frames().get(self.thread or 0)
        if frame is None or frame.f_code is not threading.Condition.wait.__code__:
            return None
        caller = frame.f_back
        if caller is None or caller.f_code is not threading.Event.wait.__code__:
            return None
        return None if caller.f_locals["self"].is_set() else frame


class ThreadWork:
    """Stands in for a loop's `run_in_executor`, and says whether the clock must hold still."""

    def __init__(self, loop: asyncio.AbstractEventLoop, patience: float) -> None:
        self._run_in_executor = loop.run_in_executor
        self._patience = patience
        self._jobs: list[_Job] = []

    def run_in_executor(
        self, executor: Executor | None, function: Callable[..., Any], *arguments: Any
    ) -> asyncio.Future[Any]:
        if isinstance(executor, InlineExecutor):
            return self._run_in_executor(executor, function, *arguments)
        job = _Job(function)
        # What goes to another process must pickle.
        target = function if isinstance(executor, ProcessPoolExecutor) else job.run
        job.future = self._run_in_executor(executor, target, *arguments)
        self._jobs.append(job)
        return job.future

    def holds_clock(self) -> bool:
        if not self._jobs:
            return False
        self._jobs = [job for job in self._jobs if not job.over]
        return any([self._holds(job) for job in list(self._jobs)])  # noqa: C419

    def _holds(self, job: _Job) -> bool:
        now = time.monotonic()
        wait = job.event_wait()
        if wait is not job.waiting_on:
            job.waiting_on = wait
            job.held_since = now
        if wait is not None:
            # It waits for the market, as for a cancel, and that takes the clock to move.
            return now - job.held_since < _SETTLE
        if now - job.held_since < self._patience:
            return True
        self._jobs.remove(job)
        warnings.warn(
            f"blocking work has run for {self._patience:g} s of real time, so it counts as hung "
            "and virtual time moves on: raise `patience` if it is only slow",
            RuntimeWarning,
            stacklevel=1,
        )
        return False
