"""The page's one thread for the store. However many tabs are open, it mostly rests.

Work is timed by the wall clock, since it may be PostgreSQL's or the solver thread's.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from cachetools import LRUCache

T = TypeVar("T")

# An answer is reused for this many times as long as it took, within these bounds in seconds.
_REUSE = 50
_SHORTEST, _LONGEST = 0.25, 5.0
_MOST_KEPT = 256
# After a burst of this many seconds, the thread works for only a share of the time.
_BURST = 0.5
_SHARE = 0.1


@dataclass(slots=True)
class _Kept:
    answer: asyncio.Future[Any]
    until: float = float("inf")


class Reader:
    """Runs queries one at a time, and shares each answer for a while."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "hedgebid-page")
        self._closed = threading.Event()
        self._kept: LRUCache[Hashable, _Kept] = LRUCache(_MOST_KEPT)
        self._rested_at = 0.0  # when it will have rested for all its work so far

    async def read(self, question: Hashable, query: Callable[[], T]) -> T:
        """The recent answer to the same question, or else a new one."""
        kept = self._kept.get(question)
        if kept is None or kept.until < time.monotonic():
            kept = _Kept(asyncio.Future())
            kept.answer = asyncio.wrap_future(self._thread.submit(self._answer, query, kept))
            self._kept[question] = kept
        answer: T = await asyncio.shield(kept.answer)
        return answer

    def forget(self) -> None:
        """Drop the shared answers, so that an action shows at once."""
        self._kept.clear()

    def close(self) -> None:
        """Stop the thread."""
        self._closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _answer(self, query: Callable[[], T], kept: _Kept) -> T:
        self._closed.wait(self._rested_at - _BURST / _SHARE - time.monotonic())
        began = time.monotonic()
        try:
            return query()
        finally:
            ended = time.monotonic()
            # A longer one was waiting, as for a database that is down, and needs no more rest.
            work = min(ended - began, _BURST)
            self._rested_at = max(self._rested_at, began) + work / _SHARE
            kept.until = ended + min(max(_SHORTEST, _REUSE * work), _LONGEST)
