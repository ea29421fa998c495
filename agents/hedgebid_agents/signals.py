"""The event loop and the signals of a process that an agent owns. Embedded agents need neither."""

import asyncio
import contextlib
import os
import signal
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager
from contextvars import ContextVar
from typing import Any, TypeVar

from hedgebid_broker.processes import new_loop

T = TypeVar("T")

run_later: ContextVar[bool] = ContextVar("run_later", default=False)
"""True while `hedgebid run` imports a module, whose own `provider.run()` would serve it twice."""

# For each `on_stop_signal` that is open, the handlers that it replaced.
_replaced: list[dict[int, Any]] = []
_forking = threading.local()


def run_own_loop(main: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, on uvloop where that is installed and no other loop was asked for."""
    is_usual = type(asyncio.get_event_loop_policy()).__module__.startswith("asyncio.")
    with asyncio.Runner(loop_factory=new_loop if is_usual else None) as runner:
        asyncio.set_event_loop(runner.get_loop())
        try:
            return runner.run(main)
        finally:
            asyncio.set_event_loop(None)


# A forked child inherits our handlers and the loop's wake-up socket. A signal sent to the child
# would leave it alive, and stop its parent. Signals are held back until the child is rid of both,
# since `terminate()` may come straight after `start()`.
def _before_fork() -> None:
    numbers = {number for handlers in _replaced for number in handlers}
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers) if numbers else None


def _after_fork() -> None:
    if (mask := getattr(_forking, "mask", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _after_fork_in_child() -> None:
    if any(_replaced):
        signal.set_wakeup_fd(-1)
    while _replaced:
        for number, handler in _replaced.pop().items():
            # An asyncio runner's own handler for SIGINT would act on the parent's loop.
            if number == signal.SIGINT and callable(handler):
                handler = signal.default_int_handler
            signal.signal(number, handler)
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )


@contextlib.contextmanager
def on_stop_signal(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` on the running loop at each SIGINT, SIGTERM or SIGHUP."""
    loop = asyncio.get_running_loop()
    numbers: list[int] = []
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
        # Under nohup it is ignored, and should stay so.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
            numbers.append(signal.SIGHUP)
    before = {number: signal.getsignal(number) for number in numbers}
    _replaced.append(before)
    for number in numbers:
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))
    try:
        yield
    finally:
        _replaced[:] = [handlers for handlers in _replaced if handlers is not before]
        for number, handler in before.items():
            with contextlib.suppress(NotImplementedError):
                loop.remove_signal_handler(number)
            signal.signal(number, handler)


async def serve_until_stopped(
    *agents: AbstractAsyncContextManager[object], on_ready: Callable[[], object] = lambda: None
) -> None:
    """The first signal leaves the agents in good order, and a second cuts that short.

    They start together and drain together. If one raises, the others are stopped at once.
    """
    stopping = asyncio.Event()
    starting = len(agents)

    async def serve(agent: AbstractAsyncContextManager[object]) -> None:
        nonlocal starting
        async with agent:
            starting -= 1
            if not starting:
                on_ready()
            await stopping.wait()

    def cancel() -> None:
        for task in serving:
            task.cancel()

    def stop() -> None:
        if stopping.is_set() or starting:
            cancel()
        stopping.set()

    serving = [asyncio.create_task(serve(agent)) for agent in agents]
    with on_stop_signal(stop):
        await asyncio.wait(serving, return_when=asyncio.FIRST_EXCEPTION)
        cancel()
        await asyncio.wait(serving)
    errors = [task.exception() for task in serving if not task.cancelled()]
    if error := next(filter(None, errors), None):
        raise error
