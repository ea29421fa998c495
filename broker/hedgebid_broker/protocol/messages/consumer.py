"""Messages between a consumer and the auctioneer. `task` is the id that the consumer made."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from hedgebid_broker.protocol.messages.base import (
    Id,
    Message,
    Part,
    Size,
    Text,
    TraceContext,
)
from hedgebid_broker.protocol.messages.terms import TaskTerms
from hedgebid_broker.protocol.payload import Payload

Status: TypeAlias = Literal["completed", "expired", "failed", "unawarded", "cancelled"]


class Submit(Message, TaskTerms):
    """Outsource a task. Repeat until answered: a repeat causes no second run."""

    kind: Literal["submit"] = "submit"
    task: Id
    payload: Payload
    size: Size | None = None
    """What a standing bid's rate is multiplied by. If absent, the payload's bytes."""
    fallback: TaskTerms | None = None
    """Terms that hold where neither this message nor the skill's defaults give one."""
    stream: bool = False
    """Whether the result is wanted in chunks. The deadline is then for the first chunk."""
    detach: bool = False
    """Whether the task goes on when nobody waits for it."""
    chain: Id | None = None
    """The chain that this task is a step of, so that the operator sees the steps together."""
    check_timeout: Annotated[float, Field(gt=0, le=3600)] | None = None
    """If set, each result is sent for a verdict, which must come within this many seconds."""
    progress: bool = False
    """Whether to send progress messages."""
    trace: TraceContext | None = None


class Fetch(Message):
    """Ask how a task stands. The answers are those that it has had: accepted, check, outcome."""

    kind: Literal["fetch"] = "fetch"
    task: Id


class Withdraw(Message):
    """Cancel a task. Repeat until its outcome comes."""

    kind: Literal["withdraw"] = "withdraw"
    task: Id
    leave: bool = False
    """True if this process only stops waiting. The task then goes on if it is detached, or if
    another process waits for it, and the answer is `accepted` with `left`."""


class Verdict(Message):
    """The answer to a check."""

    kind: Literal["verdict"] = "verdict"
    task: Id
    provider: Id
    accept: bool
    detail: Text | None = None


class Accepted(Message):
    """The task is stored and will have an outcome."""

    kind: Literal["accepted"] = "accepted"
    task: Id
    deadline: float | None = None
    """Seconds left for a result, or for a stream's first chunk."""
    max_spend: float | None = None
    """The most that the task can cost. Given once a stream has its winner."""
    winner: Id | None = None
    """Whose chunks these are. Given once a stream has its winner, ahead of the first chunk."""
    left: bool = False
    """True in answer to a `withdraw` that the task outlives."""


class Check(Message):
    """A result that waits for the consumer's verdict."""

    kind: Literal["check"] = "check"
    task: Id
    provider: Id
    result: Payload


class Progress(Message):
    """One step of a task. It is sent once, so it may be lost."""

    kind: Literal["progress"] = "progress"
    task: Id
    sequence: int
    event: str
    """called, planned, hired, paid, answered, failed, cancelled or reported."""
    at: float
    """Seconds since submission."""
    provider: Id | None = None
    detail: Text | None = None
    progress: float | str | None = None
    """For the event `reported`: what the provider's handler said."""


class HireReport(Part):
    provider: Id
    at: float
    """Seconds from submission to the hire."""
    payment: float
    """0 for a hire that never started. Until the task is settled, the most it may be paid."""
    state: str
    """won, cancelled, failed, refused, declined, unconfirmed, absent or unchecked."""
    error: Text | None = None


class Report(Message):
    task: Id
    skill: Id
    status: Status
    reason: str | None = None
    """Why there is no result: no_provider, all_passed, busy, not_worth_it, over_budget,
    suspended, solver_error, all_failed, deadline, withdrawn, filtered, not_posted, paused,
    bad_request, stream_broken, slow_reader, operator or internal_error."""
    detail: Text | None = None
    """The reason and what to do, for a person."""
    winner: Id | None = None
    spent: float
    elapsed: float
    """Seconds from submission to the outcome."""
    hires: tuple[HireReport, ...]


class OutcomeMessage(Report):
    """How the task ended. A task has exactly one, though the message may be repeated."""

    kind: Literal["outcome"] = "outcome"
    result: Payload | None = None
    chunks: int | None = None
    """How many chunks the winner streamed in place of a `result`."""
    settled: bool
    """False while a hire is unconfirmed or may yet lower its charge. `spent` is then the most
    that the task can cost."""


class Receipt(Report):
    """The final account, once every hire is paid or void."""

    kind: Literal["receipt"] = "receipt"
