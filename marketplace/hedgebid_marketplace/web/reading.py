"""The page's one thread for the store. However many tabs are open, it mostly rests."""

import asyncio
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")

FRESH_FOR = 0.25
# An answer is reused for this many times as long as it took, which caps its share of a core.
_REST = 30
_MOST_KEPT = 256


@dataclass(slots=True)
class _Kept:
    answer: asyncio.Future[Any]
    until: float = float("inf")


class Reader:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "hedgebid-page")
        self._kept: dict[Hashable, _Kept] = {}

    async def read(self, question: Hashable, query: Callable[[], T]) -> T:
        """The recent answer to the same question, or else a new one."""
        kept = self._kept.pop(question, None)
        if kept is None or kept.until < time.monotonic():
            kept = self._start(query)
        self._kept[question] = kept
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        answer: T = await asyncio.shield(kept.answer)
        return answer

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _start(self, query: Callable[[], T]) -> _Kept:
        kept = _Kept(asyncio.Future())

        def timed() -> T:
            began = time.thread_time()
            try:
                return query()
            finally:
                kept.until = time.monotonic() + max(FRESH_FOR, _REST * (time.thread_time() - began))

        kept.answer = asyncio.wrap_future(self._thread.submit(timed))
        return kept
