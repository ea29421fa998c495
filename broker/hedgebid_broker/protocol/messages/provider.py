"""Messages between a provider and the auctioneer. `task` is the market-wide key."""

from typing import Annotated, Literal

from pydantic import Field

from hedgebid_broker.protocol.messages.base import (
    Amount,
    Declared,
    Epoch,
    Id,
    Mechanism,
    Message,
    Seconds,
    Size,
    TaskKey,
    Text,
    TraceContext,
)
from hedgebid_broker.protocol.payload import Payload


class Call(Message):
    """A call for bids: the rules, never the payload. Answer every copy with a bid or a pass."""

    kind: Literal["call"] = "call"
    task: TaskKey
    skill: Id
    epoch: Epoch
    window: Seconds
    """Seconds left for bids."""
    deadline: Seconds
    """Seconds left for a result."""
    value: Amount
    max_price: Amount
    mechanism: Mechanism
    payload_size: int
    """Bytes."""
    description: Text | None = None
    task_class: Id | None = None
    size: Size | None = None
    """The size that the consumer stated for the task, if it stated one."""
    stream: bool = False
    """Whether the result is wanted in chunks."""
    queues: bool = False
    """True if the auctioneer counts places, so that a bid with `places` need not hold one."""


class Bid(Message):
    """A sealed bid. The first one counts; a repeat is answered by a release if it has lost."""

    kind: Literal["bid"] = "bid"
    task: TaskKey
    cost: Amount
    duration: Declared | None = None
    """The median of a broad distribution, in seconds, or a duration as in a market file."""
    places: Annotated[int, Field(ge=1)] | None = None
    """How many hires this process runs at once. With it the bid holds no place, and may still be
    hired after a release, until the deadline. Without it the bid promises a place."""


class Pass(Message):
    """No bid."""

    kind: Literal["pass"] = "pass"
    task: TaskKey
    busy: bool = False
    """True if only capacity is lacking. When nobody bids, the call is then repeated."""


class Release(Message):
    """Nothing more is wanted: the bid will not be hired, or the result or failure was heard."""

    kind: Literal["release"] = "release"
    task: TaskKey
    skill: Id
    epoch: Epoch


class Hire(Message):
    """Start now. Answer every copy with started or decline, and do the work once."""

    kind: Literal["hire"] = "hire"
    task: TaskKey
    skill: Id
    epoch: Epoch
    payload: Payload
    payment: Amount
    """Paid on starting, win or lose."""
    deadline: Seconds
    """Seconds left for a result."""
    max_result: int
    """The largest result, in bytes."""
    trace: TraceContext | None = None
    attempt: int | None = None
    """Counts this task's hires of a bid that holds no place, from 1. An attempt that was declined
    must never start, but a later one may."""
    bid: Amount | None = None
    """For a standing bid: the amount that the plan was made on. No call came before this."""
    call: Call | None = None
    """For a standing bid: what its call would have said."""
    stream: bool = False
    """Whether the result may be sent in chunks."""
    reports: bool = False
    """Whether the consumer listens for `report`."""


class Started(Message):
    """The hire is confirmed. Repeat until a payment or a void cancel comes."""

    kind: Literal["started"] = "started"
    task: TaskKey
    metered: bool = False
    """True if a charge may come. The task is then not settled before the work's end is heard."""


class Decline(Message):
    """The hire will not be started, and is not paid."""

    kind: Literal["decline"] = "decline"
    task: TaskKey
    reason: Text | None = None
    attempt: int | None = None
    """The hire's."""
    cause: str | None = None
    """busy (no place is free; send `room` when one is), stale (the standing bid is now above the
    payment), lapsed (the bid is forgotten or withdrawn) or payload (it does not fit the skill).
    The first three are not held against the provider."""


class Payment(Message):
    """The hire's payment is in the ledger. A repeat is the same payment, less any charge."""

    kind: Literal["payment"] = "payment"
    task: TaskKey
    skill: Id
    epoch: Epoch
    amount: Amount


class Result(Message):
    """The work is done. Implies started. Repeat until a release or cancel comes."""

    kind: Literal["result"] = "result"
    task: TaskKey
    result: Payload
    chunks: Annotated[int, Field(ge=0)] | None = None
    """How many chunks were streamed in place of `result`, which is then empty."""
    charge: Amount | None = None
    """What the hire costs, if that is less than its payment."""


class Failure(Message):
    """The work ended without a result. Implies started. Repeat until a release or cancel comes."""

    kind: Literal["failure"] = "failure"
    task: TaskKey
    error: Text
    bad_request: bool = False
    """True if the request is wrong in itself. The hire is unpaid, and no other is made."""
    charge: Amount | None = None
    """What the hire costs, if that is less than its payment."""


class Charge(Message):
    """Lowers what a metered hire costs. The lowest counts. Repeat until a payment shows it."""

    kind: Literal["charge"] = "charge"
    task: TaskKey
    charge: Amount


class ProgressReport(Message):
    """How far the work has come, for the consumer. It is sent once, so it may be lost."""

    kind: Literal["report"] = "report"
    task: TaskKey
    progress: float | Text


class Cancel(Message):
    """Stop the work, or never start it if its hire is yet to come. Answer with stopped."""

    kind: Literal["cancel"] = "cancel"
    task: TaskKey
    skill: Id
    epoch: Epoch
    reason: str
    """The task's status (completed, expired, cancelled), unconfirmed, absent, given_up or
    unknown."""
    void: bool = False
    """True if the hire will never be paid."""


class Stopped(Message):
    """The answer to every cancel."""

    kind: Literal["stopped"] = "stopped"
    task: TaskKey
    started: bool
    """Whether the work had begun, in which case this confirms the hire."""
    metered: bool = False
    """True if the work is still ending and a charge may come. Send `stopped` again at its end."""
    charge: Amount | None = None
    """What the hire costs, if that is less than its payment."""
