"""How a task ended."""

import base64
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self

from typing_extensions import TypeVar

from hedgebid_agents.lending import lend_place
from hedgebid_broker.protocol.messages import HireReport, Status
from hedgebid_broker.protocol.messages.consumer import Report

T = TypeVar("T", default=Any)


@dataclass(frozen=True, kw_only=True)
class Outcome(Generic[T]):
    """How a task ended. A task without a result has an outcome too, so look at `status`."""

    task_id: str
    skill: str
    status: Status
    """`completed`, `expired` (the deadline passed), `failed` (every hire did), `unawarded` (nobody
    was hired) or `cancelled`."""
    result: T | None
    """None unless completed."""
    winner: str | None
    """The provider whose result it is."""
    spent: float
    """Until `settled`, the most that the task can cost."""
    elapsed: float
    """Seconds from submission to the outcome."""
    hires: tuple[HireReport, ...]
    """Each hire's `provider`, `at` (seconds from submission), `payment`, `state` and `error`."""
    reason: str | None
    """Why there is no result, for a program. Nobody was hired: `no_provider`, `filtered`,
    `not_posted`, `all_passed`, `busy`, `paused`, `suspended`, `not_worth_it` or `over_budget`. The
    work failed: `all_failed`, `bad_request`, `stream_broken` or `deadline`. It was cancelled:
    `withdrawn`, `slow_reader` or `operator`. The market failed: `solver_error` or `internal_error`.
    """
    detail: str | None
    """Why there is no result and what to do, for a person."""
    settled: bool
    """False while a hire is unconfirmed or may yet lower its charge. See `receipt`."""
    chunks: int | None = None
    """How many chunks the winner streamed in place of a `result`."""
    _fetch_receipt: Callable[[], Awaitable[Report]] | None = field(
        default=None, repr=False, compare=False
    )

    async def receipt(self) -> Self:
        """This outcome with its final `spent` and `hires`.

        Unless it is settled already, the consumer must still be open. Raises NoMarket.
        """
        if self._fetch_receipt is None:
            return self
        async with lend_place():
            final = await self._fetch_receipt()
        return replace(
            self, spent=final.spent, hires=final.hires, settled=True, _fetch_receipt=None
        )


def as_json(outcome: Outcome[bytes], *, with_result: bool = True) -> dict[str, Any]:
    """The receipt that `hedgebid ask --json` prints."""
    names = ("skill", "status", "winner", "spent", "elapsed", "reason", "detail", "settled")
    receipt = {"task": outcome.task_id} | {name: getattr(outcome, name) for name in names}
    receipt["hires"] = [hire.model_dump() for hire in outcome.hires]
    if outcome.chunks is not None:
        receipt["chunks"] = outcome.chunks
    if with_result and outcome.result is not None:
        try:
            receipt["result"] = outcome.result.decode()
        except UnicodeDecodeError:
            receipt["result_base64"] = base64.b64encode(outcome.result).decode()
    return receipt
