"""Signals, for agents that own their process. Embedded agents never come here."""

import asyncio
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager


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
    for number in numbers:
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))
    try:
        yield
    finally:
        for number, handler in before.items():
            with contextlib.suppress(NotImplementedError):
                loop.remove_signal_handler(number)
            signal.signal(number, handler)


async def serve_until_stopped(
    agent: AbstractAsyncContextManager[object], on_ready: Callable[[], object] = lambda: None
) -> None:
    """The first signal leaves the agent in good order, and a second cuts that short."""
    stopping = asyncio.Event()
    ready = False

    async def serve() -> None:
        nonlocal ready
        async with agent:
            ready = True
            on_ready()
            await stopping.wait()

    def stop() -> None:
        if stopping.is_set() or not ready:
            serving.cancel()
        stopping.set()

    serving = asyncio.create_task(serve())
    with on_stop_signal(stop):
        await asyncio.wait([serving])
    if not serving.cancelled():
        serving.result()
