"""The threads that keep the database and the solver off the event loop."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

_SOLVER_THREADS = 4  # so that a small auction need not wait for other skills' large ones
_BRIEF = 0.002  # seconds for which a commit may usually hold up the event loop


class Workers:
    """The store's calls happen in order, and so do the solver's calls for any one skill."""

    def __init__(self, executor: Executor | None) -> None:
        self._loop = asyncio.get_running_loop()
        self.has_threads = executor is None
        self._store = executor or ThreadPoolExecutor(1, "hedgebid-store")
        self._solver = executor or ThreadPoolExecutor(_SOLVER_THREADS, "hedgebid-solver")
        self._queues: dict[str, deque[tuple[Callable[[], Any], asyncio.Future[Any]]]] = {}
        self._closed = False
        self._last_in_store: asyncio.Future[Any] | None = None
        self._chore: Future[None] | None = None
        self._brief_call_takes = _BRIEF

    def in_store(self, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        self._last_in_store = self._loop.run_in_executor(self._store, call, *args)
        return self._last_in_store

    async def briefly_in_store(self, call: Callable[..., T], *args: Any) -> T:
        """Like `in_store`, but on the event loop for as long as such calls prove quick.

        Waking the thread, and being woken by it, takes longer than a small commit to a fast disk.
        """
        if not self.has_threads:
            return await self.in_store(call, *args)
        quick = self._brief_call_takes < _BRIEF
        if quick and (ahead := self._call_in_store()):
            await asyncio.wait([ahead])
        # It waits only once, or a run of other calls could keep it waiting for good.
        if quick and not self._call_in_store():
            return self._timed(call, *args)
        return await self.in_store(self._timed, call, *args)

    def in_background(self, call: Callable[[], None]) -> None:
        """Start a chore that nothing waits for, unless the last one is still under way."""
        if self.has_threads and (self._chore is None or self._chore.done()):
            self._chore = self._solver.submit(call)

    def in_solver(self, skill: str, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        answer: asyncio.Future[T] = self._loop.create_future()
        queue = self._queues.setdefault(skill, deque())
        queue.append((partial(call, *args), answer))
        if len(queue) == 1:
            self._start(skill)
        return answer

    def close(self) -> None:
        self._closed = True
        if self.has_threads:
            self._store.shutdown(wait=False, cancel_futures=True)
            self._solver.shutdown(wait=False, cancel_futures=True)

    def _call_in_store(self) -> asyncio.Future[Any] | None:
        last = self._last_in_store
        return None if last is None or last.done() else last

    def _timed(self, call: Callable[..., T], *args: Any) -> T:
        began = time.perf_counter()
        try:
            return call(*args)
        finally:
            longer = time.perf_counter() - began - self._brief_call_takes
            # A quick call proves the disk. A slow one may only have waited for Python's lock.
            self._brief_call_takes += longer / (16 if longer > 0 else 2)

    def _start(self, skill: str) -> None:
        if self._closed:
            for _, answer in self._queues.pop(skill):
                answer.cancel()
            return
        work = self._loop.run_in_executor(self._solver, self._queues[skill][0][0])
        work.add_done_callback(partial(self._finish, skill))

    def _finish(self, skill: str, work: asyncio.Future[Any]) -> None:
        queue = self._queues[skill]
        _, answer = queue.popleft()
        if work.cancelled():
            answer.cancel()
        elif (error := work.exception()) and not answer.done():
            answer.set_exception(error)
        elif not answer.done():
            answer.set_result(work.result())
        if queue:
            self._start(skill)
        else:
            del self._queues[skill]
