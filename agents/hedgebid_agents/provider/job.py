"""What a handler can know about its hire."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hedgebid_broker.errors import HedgebidError


class JobFailed(HedgebidError):
    """Raise it in a handler to fail with just this message, and no traceback in the log."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """Given to a handler that takes a second argument. Safe to use from any thread."""

    task: str
    """The task's market-wide key, `<consumer>:<task id>`."""
    skill: str
    payment: float
    """Paid for starting, win or lose."""
    max_result: int
    """The largest result, in bytes."""
    description: str | None
    task_class: str | None
    trace: Mapping[str, str]
    """W3C trace headers to pass on, or nothing."""
    _ends: float = field(repr=False)
    _clock: Callable[[], float] = field(repr=False)
    _cancelled: threading.Event = field(repr=False)

    @property
    def time_left(self) -> float:
        """Seconds until the deadline."""
        return max(0.0, self._ends - self._clock())

    @property
    def cancelled(self) -> bool:
        """Whether the result is no longer wanted. A blocking handler should then return."""
        return self._cancelled.is_set()

    def wait_cancelled(self, timeout: float | None = None) -> bool:
        """For blocking handlers: sleep until cancelled (True) or for `timeout` seconds (False)."""
        return self._cancelled.wait(timeout)
