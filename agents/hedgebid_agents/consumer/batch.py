"""Many tasks with a bound on how many run, and on how many wait to be collected."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable
from typing import Any, TypeVar

from hedgebid_agents.consumer.terms import Terms

R = TypeVar("R")

# Results may run this many times the concurrency ahead of a slow one before it.
_LOOK_AHEAD = 4


def check_batch(concurrency: int, task_id: str | None) -> None:
    """Raises ValueError for a batch that could not start."""
    if not isinstance(concurrency, int) or concurrency < 1:
        raise ValueError(f"concurrency must be a whole number from 1, not {concurrency!r}")
    if task_id is not None and len(task_id) > 50:
        raise ValueError("a batch's task id needs room for numbers: use up to 50 characters")


def numbered(terms: Terms, index: int) -> Terms:
    """The terms of one task of a batch, with its number after the task id."""
    prefix = terms.get("task_id")
    return terms if prefix is None else {**terms, "task_id": f"{prefix}-{index}"}


async def map_in_order(
    work: Callable[[int, Any], Awaitable[R]],
    items: Iterable[Any] | AsyncIterable[Any],
    concurrency: int,
) -> AsyncGenerator[R, None]:
    """After a fault nothing new starts, and all that came before it is still delivered."""
    running = asyncio.Semaphore(concurrency)
    room = asyncio.Semaphore(concurrency * _LOOK_AHEAD)
    started: deque[asyncio.Task[R]] = deque()
    changed = asyncio.Event()
    faulty = False

    async def run(index: int, item: Any) -> R:
        nonlocal faulty
        try:
            return await work(index, item)
        except Exception:
            faulty = True
            raise
        finally:
            running.release()

    async def feed() -> None:
        index = 0
        async for item in items if isinstance(items, AsyncIterable) else _as_async(items):
            await room.acquire()
            await running.acquire()
            if faulty:
                return
            started.append(asyncio.create_task(run(index, item)))
            changed.set()
            index += 1

    feeder = asyncio.create_task(feed())
    feeder.add_done_callback(lambda _: changed.set())
    try:
        while started or not feeder.done():
            if started:
                result = await started[0]
                started.popleft()
                room.release()
                yield result
            else:
                changed.clear()
                await changed.wait()
        feeder.result()
    finally:
        for task in (feeder, *started):
            task.cancel()
        await asyncio.gather(feeder, *started, return_exceptions=True)


async def _as_async(items: Iterable[Any]) -> AsyncGenerator[Any, None]:
    for item in items:
        yield item
