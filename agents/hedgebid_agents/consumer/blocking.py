"""One task from code that is not async."""

import asyncio
import concurrent.futures
import contextlib
import contextvars
from typing import Any, Unpack

from hedgebid_agents.consumer.agent import Consumer
from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.user_code import THREADS
from hedgebid_broker.errors import HedgebidError


def outsource(
    skill: str,
    payload: Any,
    *,
    returns: type[T] | None = None,
    name: str | None = None,
    url: str | None = None,
    password: str | None = None,
    **terms: Unpack[Terms],
) -> Outcome[T]:
    """`Consumer.outsource` for scripts and notebooks: connect, wait for the receipt, disconnect.

    It works in any thread or process. Ctrl-C cancels the task. `name`, `url` and `password` are
    those of `Consumer`, and the other arguments and the errors those of `Consumer.outsource`.

    Example:
        ```python
        outcome = hedgebid.outsource("ocr", page, value=10, deadline=3, max_price=1)
        ```
    """
    make_request(skill, b"", returns, terms)
    consumer = Consumer(name, url=url, password=password)

    async def ask() -> Outcome[T]:
        async with consumer:
            outcome = await consumer.outsource(skill, payload, returns=returns, **terms)
            with contextlib.suppress(HedgebidError):  # A result is worth having without it.
                outcome = await outcome.receipt()
            return outcome

    # A loop and thread of its own, since a notebook already runs a loop in this one.
    loop = asyncio.SelectorEventLoop()
    asking = loop.create_task(ask(), context=contextvars.copy_context())

    def run() -> Outcome[T]:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.get_loop().run_until_complete(asking)

    done = THREADS.submit(run)
    try:
        return done.result()
    finally:
        if not done.done():
            with contextlib.suppress(RuntimeError):  # The loop has just closed.
                loop.call_soon_threadsafe(asking.cancel)
            concurrent.futures.wait([done], timeout=10)
