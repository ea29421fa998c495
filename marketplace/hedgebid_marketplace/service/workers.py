"""The two threads that keep the database and the solver off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class Workers:
    """One thread each, so that the store's calls, and the learners', happen in order."""

    def __init__(self, executor: Executor | None) -> None:
        self._loop = asyncio.get_running_loop()
        self._own = executor is None
        self._store = executor or ThreadPoolExecutor(1, "hedgebid-store")
        self._solver = executor or ThreadPoolExecutor(1, "hedgebid-solver")

    def in_store(self, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        return self._loop.run_in_executor(self._store, call, *args)

    def in_solver(self, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        return self._loop.run_in_executor(self._solver, call, *args)

    def close(self) -> None:
        if self._own:
            self._store.shutdown(wait=False, cancel_futures=True)
            self._solver.shutdown(wait=False, cancel_futures=True)
