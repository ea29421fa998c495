"""Between a provider's event loop and the threads and processes of its handlers."""

import asyncio
import contextlib
import contextvars
import os
import queue
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, NoReturn, TypeAlias, TypeVar

T = TypeVar("T")
_Calls: TypeAlias = "queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | bool]"
"""What a thread is to run. A bool ends one hire's calls, and says whether to wait for another's."""

_IDLE_SECONDS = 1
_idle_threads: deque[_Calls] = deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_threads.clear)


def on_loop(loop: asyncio.AbstractEventLoop, function: Callable[..., object], *args: Any) -> None:
    """Call `function` in the loop's thread: at once if this is it, and never if it has closed."""
    try:
        here = asyncio.get_running_loop() is loop
    except RuntimeError:
        here = False
    if here:
        function(*args)
    else:
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(function, *args)


def clock_for_threads(loop: asyncio.AbstractEventLoop) -> Callable[[], float]:
    """The loop's clock, fit for any thread. uvloop's own stands still while the loop sleeps."""
    if isinstance(loop, asyncio.BaseEventLoop):
        return loop.time
    offset = loop.time() - time.monotonic()
    return lambda: time.monotonic() + offset


def exit_forked_child(error: BaseException | None) -> NoReturn:
    """End a child that a handler forked, which would otherwise go on as a second provider."""
    status = 0
    if isinstance(error, SystemExit):
        status = error.code if isinstance(error.code, int) else int(error.code is not None)
    elif error is not None:
        traceback.print_exception(error)
        status = 1
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    os._exit(status)


class HandlerThread(Executor):
    """One hire's thread. Every step of a generator runs in it, as thread-bound objects need.

    It is a daemon, since a handler that ignores its cancel must not hold up the process's exit.
    With `shared`, it may have served an earlier hire, which spares starting one.
    """

    def __init__(self, *, shared: bool = False) -> None:
        self._shared = shared
        self._context = contextvars.copy_context()
        self._calls = _start_thread(shared)
        self._pid = os.getpid()
        self._last: Future[Any] | None = None
        self.last_call: asyncio.Future[Any] | None = None

    @property
    def busy(self) -> bool:
        """Whether a call has yet to return. It stays true to life after the loop has closed."""
        return self._last is not None and not self._last.done()

    def when_idle(self, action: Callable[[], object]) -> None:
        """Call `action`, in any thread, once the last call has returned."""
        assert self._last is not None
        self._last.add_done_callback(lambda _: action())

    def call(self, function: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Queue a call. Cancelling the future leaves `last_call` to tell when it really ends."""
        loop = asyncio.get_running_loop()
        self.last_call = loop.run_in_executor(self, self._context.run, self._guard, function, *args)
        self.last_call.add_done_callback(lambda call: call.cancelled() or call.exception())
        return asyncio.shield(self.last_call)

    def close(self) -> None:
        """Let the thread end after the calls that are queued."""
        self._calls.put(self._shared)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        self._last = future
        self._calls.put((future, lambda: fn(*args, **kwargs)))
        return future

    def _guard(self, function: Callable[..., T], *args: Any) -> T:
        try:
            result = function(*args)
        except BaseException as error:
            if os.getpid() != self._pid:
                exit_forked_child(error)
            if isinstance(error, StopIteration):  # An asyncio future cannot carry it.
                raise RuntimeError("raised StopIteration") from error
            raise
        if os.getpid() != self._pid:
            exit_forked_child(None)
        return result


def _start_thread(shared: bool) -> _Calls:
    if shared:
        with contextlib.suppress(IndexError):
            return _idle_threads.pop()
    calls: _Calls = queue.SimpleQueue()
    threading.Thread(target=_serve, args=(calls,), name="hedgebid-worker", daemon=True).start()
    return calls


def _serve(calls: _Calls) -> None:
    patience: float | None = None
    while True:
        try:
            call = calls.get(timeout=patience)
        except queue.Empty:
            with contextlib.suppress(ValueError):  # Otherwise a hire has this thread.
                _idle_threads.remove(calls)
                return
            continue
        if call is False:
            return
        if call is True:
            patience = _IDLE_SECONDS
            _idle_threads.append(calls)
        else:
            _run(*call)
            del call  # It holds the payload and the result.


def _run(future: Future[Any], function: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
