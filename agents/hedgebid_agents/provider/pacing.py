"""Limits on messages that may be left out."""

import asyncio
import threading
from collections.abc import Callable

_REPORTS_A_SECOND = 10


class TokenBucket:
    """On the loop's clock: `rate` tokens a second, and as many in a burst."""

    def __init__(self, rate: float) -> None:
        self._clock = asyncio.get_running_loop().time
        self._rate = self._tokens = rate
        self._filled = self._clock()

    def spend(self) -> bool:
        """Take one token, if there is one."""
        now = self._clock()
        self._tokens = min(self._rate, self._tokens + max(0, now - self._filled) * self._rate)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class ReportBacklog:
    """Reports on their way from a thread to the loop: one burst, and then only the latest.

    Waking the loop for each report would starve a handler that reports in a tight loop.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[float | str] = []

    def add(self, progress: float | str) -> bool:
        """Returns whether the loop must be woken to `take` it."""
        with self._lock:
            del self._waiting[_REPORTS_A_SECOND:]
            self._waiting.append(progress)
            return len(self._waiting) == 1

    def take(self) -> list[float | str]:
        with self._lock:
            taken, self._waiting = self._waiting, []
        return taken


class Reporter:
    """Sends a hire's progress. Of reports that come too fast, only the latest is kept."""

    def __init__(self, send: Callable[[float | str], None]) -> None:
        self._send = send
        self._bucket = TokenBucket(_REPORTS_A_SECOND)
        self._latest: float | str | None = None
        self._timer: asyncio.TimerHandle | None = None

    def report(self, progress: float | str) -> None:
        self._latest = progress
        if self._bucket.spend():
            self.flush()
        elif self._timer is None:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(1 / _REPORTS_A_SECOND, self.flush)

    def flush(self) -> None:
        """Send the report that was held back, if any."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
            self._bucket.spend()
        if self._latest is not None:
            progress, self._latest = self._latest, None
            self._send(progress)
