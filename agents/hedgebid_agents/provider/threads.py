"""Between a provider's event loop and the threads and processes of its handlers."""

import asyncio
import contextlib
import contextvars
import functools
import os
import queue
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, ClassVar, NoReturn, TypeVar

T = TypeVar("T")

_IDLE_SECONDS = 1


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
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.copy_context()
        self._pid = os.getpid()
        self._worker = _Worker.idle_or_new() if shared else _Worker(shared=False)
        self._closed = False
        self._queued = self._returned = 0  # Each is written by one thread only.
        self._when_idle: list[Callable[[], object]] = []
        self.last_call: asyncio.Future[Any] | None = None

    @property
    def busy(self) -> bool:
        """Whether a call has yet to return. It stays true to life after the loop has closed."""
        return self._returned < self._queued

    def when_idle(self, action: Callable[[], object]) -> None:
        """Call `action`, in any thread, once the last call has returned."""
        self._when_idle.append(action)
        self._tell_if_idle()

    def begin(self, function: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Queue a call. Its future is `last_call`, which must not be cancelled."""
        # Through the loop, whose `run_in_executor` the test kit's clock watches.
        run = self._context.run
        self.last_call = self._loop.run_in_executor(self, run, self._guard, function, *args)
        return self.last_call

    def call(self, function: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Queue a call. Cancelling the future leaves `last_call` to tell when it really ends."""
        call = self.begin(function, *args)
        call.add_done_callback(lambda _: call.cancelled() or call.exception())
        return asyncio.shield(call)

    def close(self) -> None:
        """Let the thread go after the calls that are queued."""
        if not self._closed:
            self._closed = True
            self._worker.release(at_once=not self.busy)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Any:
        """Returns a future of the loop's own, which spares a second one and its locks."""
        future = self._loop.create_future()
        self._queued += 1
        self._worker.calls.put(functools.partial(self._run, future, fn, args))
        return future

    def _run(self, future: asyncio.Future[T], function: Callable[..., T], args: Any) -> None:
        result = error = None
        try:
            result = function(*args)
        except BaseException as raised:
            error = raised
        self._returned += 1
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(_settle, future, result, error)
        self._tell_if_idle()

    def _tell_if_idle(self) -> None:
        if self._when_idle and not self.busy:
            with contextlib.suppress(IndexError):
                while True:
                    self._when_idle.pop()()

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


def _settle(future: asyncio.Future[Any], result: Any, error: BaseException | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


class _Worker:
    """A thread that runs what is put in `calls`. A shared one waits a moment for another hire."""

    idle: ClassVar[deque["_Worker"]] = deque()

    def __init__(self, *, shared: bool) -> None:
        self.calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._shared = shared
        threading.Thread(target=self._serve, name="hedgebid-worker", daemon=True).start()

    @classmethod
    def idle_or_new(cls) -> "_Worker":
        try:
            return cls.idle.pop()
        except IndexError:
            return cls(shared=True)

    def release(self, *, at_once: bool) -> None:
        if not self._shared:
            self.calls.put(None)
        elif at_once:
            self.idle.append(self)
        else:
            self.calls.put(lambda: self.idle.append(self))

    def _serve(self) -> None:
        while True:
            try:
                call = self.calls.get(timeout=_IDLE_SECONDS if self._shared else None)
            except queue.Empty:
                with contextlib.suppress(ValueError):  # Otherwise a hire has this thread.
                    self.idle.remove(self)
                    return
                continue
            if call is None:
                return
            call()
            del call  # It holds the payload.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Worker.idle.clear)
