"""Runs users' functions, async or blocking, without letting them hold up the event loop."""

import asyncio
import contextvars
import inspect
import threading
import time
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Executor, Future
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_CLEAN_UP_SECONDS = 3
_BLOCKED_SECONDS = 0.2


class _DaemonThreads(Executor):
    """A thread a call. The standard pool queues behind stuck threads, and joins them at exit."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=run, name="hedgebid-worker", daemon=True).start()
        return future


THREADS = _DaemonThreads()


class _BlockingCall:
    running = False

    def run(self, function: Callable[..., Any], *args: Any) -> Any:
        self.running = True
        try:
            return function(*args)
        except StopIteration as error:  # An asyncio future cannot carry it.
            raise RuntimeError("raised StopIteration") from error
        finally:
            self.running = False


class UserCode:
    """Owns the tasks and threads in which one agent's handlers, prices and checks run."""

    def __init__(self) -> None:
        self.tasks: set[asyncio.Task[Any]] = set()
        self._abandoned: list[_BlockingCall] = []

    @property
    def abandoned_threads(self) -> int:
        """Blocking calls that were cancelled and have yet to return."""
        if self._abandoned:
            self._abandoned = [call for call in self._abandoned if call.running]
        return len(self._abandoned)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a task that `finish` waits for."""
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task

    async def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """Await an async function, or run a blocking one in a thread of its own."""
        try:
            if _is_async(function):
                return await function(*args)
            result = await self._in_thread(function, *args)
            return await result if inspect.isawaitable(result) else result
        except SystemExit as error:
            raise as_error(error) from error

    async def finish(self) -> None:
        """Give cancelled tasks a moment to clean up. Threads are not waited for."""
        if self.tasks:
            await asyncio.wait(self.tasks, timeout=_CLEAN_UP_SECONDS)

    async def _in_thread(self, function: Callable[..., Any], *args: Any) -> Any:
        call = _BlockingCall()
        try:
            return await asyncio.get_running_loop().run_in_executor(
                THREADS, contextvars.copy_context().run, call.run, function, *args
            )
        except asyncio.CancelledError:
            self._abandoned = [other for other in (*self._abandoned, call) if other.running]
            raise


class Timed(Generic[T]):
    """Awaits a coroutine, and times each stretch between two of its waits.

    `on_blocked` gets the seconds of one that has held up the event loop for long.
    """

    def __init__(self, work: Coroutine[Any, Any, T], on_blocked: Callable[[float], None]) -> None:
        self._work = work
        self._on_blocked = on_blocked

    def __await__(self) -> Generator[Any, None, T]:
        error: BaseException | None = None
        while True:
            began = time.perf_counter()
            try:
                awaited = self._work.send(None) if error is None else self._work.throw(error)
            except StopIteration as end:
                result: T = end.value
                return result
            finally:
                error = None
                if (seconds := time.perf_counter() - began) > _BLOCKED_SECONDS:
                    self._on_blocked(seconds)
            try:
                yield awaited
            except BaseException as thrown:
                error = thrown


def as_error(request: SystemExit) -> RuntimeError:
    """An ordinary error in place of one that would end the host's event loop."""
    return RuntimeError(f"called sys.exit({request.code!r})")


def _is_async(function: Callable[..., Any]) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(
        type(function).__call__
    )


def describe(error: BaseException) -> str:
    """An exception's class and message, even if its `__str__` raises."""
    try:
        return f"{type(error).__name__}: {error}".removesuffix(": ")
    except BaseException:
        return f"{type(error).__name__} (its message cannot be printed)"
