"""What a handler can know about its hire, and say to the market."""

import contextlib
import math
import numbers
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from hedgebid_agents.link import as_text
from hedgebid_agents.user_code import describe
from hedgebid_broker.errors import HedgebidError


class JobFailed(HedgebidError):
    """Raise it in a handler to fail with just this message, and no traceback in the log."""


class BadRequest(JobFailed):
    """Raise it in a handler when the payload is wrong in itself, so that nobody could serve it.

    The task fails with this message, no backup is hired, and the hire is not paid.
    """


def words_for(error: BaseException) -> str:
    """What the consumer is told of a handler's error."""
    if isinstance(error, JobFailed):
        with contextlib.suppress(Exception):
            return as_text(str(error))
    return as_text(describe(error))


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """Given to a handler that takes a second argument. Safe to use from any thread.

    ```python
    @provider.skill("pages", cost=0.10)
    def pages(texts: list[str], job: Job) -> int:
        for done, text in enumerate(texts):
            if job.cancelled:
                job.charge(0.10 * done / len(texts))
                break
            print_page(text)
            job.report((done + 1) / len(texts))
        return len(texts)
    ```
    """

    task: str
    """The task's market-wide key, `<consumer>:<task id>`."""
    skill: str
    """The skill that was hired."""
    payment: float
    """Paid for starting, win or lose, unless `charge` lowers it."""
    max_result: int
    """The largest result, or chunk of a stream, in bytes."""
    description: str | None
    """What the consumer said about the task in public."""
    task_class: str | None
    """The class that the consumer gave the task."""
    trace: Mapping[str, str]
    """W3C trace headers to pass on, or nothing."""
    bid: float = 0
    """The bid that this hire was planned on."""
    size: float | None = None
    """The size that the consumer stated, if any. Nobody has checked it against the payload."""
    stream: bool = False
    """Whether the consumer reads chunks as they come. The deadline is then for the first."""
    _ends: float = field(repr=False)
    _clock: Callable[[], float] = field(repr=False)
    _cancelled: threading.Event = field(repr=False)
    _charge: Callable[[float], None] = field(repr=False, default=_ignore)
    _report: Callable[[float | str], None] = field(repr=False, default=_ignore)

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

    def charge(self, amount: float) -> None:
        """Lower what this hire costs in all to `amount`. It also works while being cancelled.

        The lowest amount counts, so nothing raises the cost. Call it before the handler ends.

        Raises:
            ValueError: The amount is negative, or no finite number.
            RuntimeError: The skill was declared with `metered=False`.
        """
        if not _is_number(amount) or amount < 0:
            raise ValueError(f"a charge must be a number from 0, not {amount!r:.40}")
        self._charge(float(amount))

    def report(self, progress: float | str) -> None:
        """Show a number or a short text in the consumer's `task.events()`.

        After a burst of ten, at most ten reports a second are sent, always with the latest one.
        A lost report is not sent again.

        Raises:
            ValueError: `progress` is neither a finite number nor a string.
        """
        if isinstance(progress, str):
            self._report(as_text(progress))
        elif _is_number(progress):
            self._report(float(progress))
        else:
            raise ValueError(f"progress must be a finite number or a string, not {progress!r:.40}")


def _is_number(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False
