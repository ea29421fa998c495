"""Messages between a provider and the auctioneer. `task` is the market-wide key."""

from typing import Literal

from pydantic import JsonValue

from hedgebid_broker.protocol.messages.base import (
    Amount,
    Epoch,
    Id,
    Mechanism,
    Message,
    PositiveSeconds,
    Seconds,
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


class Bid(Message):
    """A sealed bid. The first one counts; a repeat is answered by a release if it has lost."""

    kind: Literal["bid"] = "bid"
    task: TaskKey
    cost: Amount
    duration: PositiveSeconds | dict[str, JsonValue] | None = None
    """The median of a broad distribution, in seconds, or a duration as in a market file."""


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


class Started(Message):
    """The hire is confirmed. Repeat until a payment or a void cancel comes."""

    kind: Literal["started"] = "started"
    task: TaskKey


class Decline(Message):
    """The hire will not be started, and is not paid."""

    kind: Literal["decline"] = "decline"
    task: TaskKey
    reason: Text | None = None


class Payment(Message):
    """The hire's payment is in the ledger. A repeat is the same payment."""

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


class Failure(Message):
    """The work ended without a result. Implies started. Repeat until a release or cancel comes."""

    kind: Literal["failure"] = "failure"
    task: TaskKey
    error: Text


class Cancel(Message):
    """Stop the work, or never start it if its hire is yet to come. Answer with stopped."""

    kind: Literal["cancel"] = "cancel"
    task: TaskKey
    skill: Id
    epoch: Epoch
    reason: str
    """The task's status (completed, expired, cancelled), unconfirmed, absent or unknown."""
    void: bool = False
    """True if the hire will never be paid."""


class Stopped(Message):
    """The answer to every cancel."""

    kind: Literal["stopped"] = "stopped"
    task: TaskKey
    started: bool
    """Whether the work had begun, in which case this confirms the hire."""
