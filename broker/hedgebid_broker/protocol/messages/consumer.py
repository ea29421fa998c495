"""Messages between a consumer and the auctioneer. `task` is the id that the consumer made."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from hedgebid_broker.protocol.messages.base import (
    Amount,
    Id,
    Mechanism,
    Message,
    Part,
    PositiveSeconds,
    Price,
    Text,
    TraceContext,
)
from hedgebid_broker.protocol.payload import Payload

Status: TypeAlias = Literal["completed", "expired", "failed", "unawarded", "cancelled"]


class Submit(Message):
    """Outsource a task. Repeat until answered: a repeat causes no second run."""

    kind: Literal["submit"] = "submit"
    task: Id
    payload: Payload
    value: Amount
    """What a result by the deadline is worth."""
    deadline: PositiveSeconds
    """Seconds from now."""
    max_price: Price | None = None
    """The most one hire is paid. Needed unless the operator set a cost prior for the skill."""
    budget: Amount | None = None
    """The most all hires together are paid."""
    description: Text | None = None
    """Public: every provider of the skill sees it."""
    task_class: Id | None = None
    """Durations are learned apart for each class."""
    mechanism: Mechanism | None = None
    window: PositiveSeconds | None = None
    """The longest wait for bids."""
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
    """called, planned, hired, paid, answered, failed or cancelled."""
    at: float
    """Seconds since submission."""
    provider: Id | None = None
    detail: Text | None = None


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
    suspended, solver_error, all_failed, deadline or withdrawn."""
    detail: Text | None = None
    """The reason and what to do, for a person."""
    winner: Id | None = None
    spent: float
    elapsed: float
    """Seconds from submission to the outcome."""
    hires: tuple[HireReport, ...]


class Outcome(Report):
    """How the task ended. A task has exactly one, though the message may be repeated."""

    kind: Literal["outcome"] = "outcome"
    result: Payload | None = None
    settled: bool
    """False while a hire is unconfirmed. `spent` is then the most that the task can cost."""


class Receipt(Report):
    """The final account, once every hire is paid or void."""

    kind: Literal["receipt"] = "receipt"
