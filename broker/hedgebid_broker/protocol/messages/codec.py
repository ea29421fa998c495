"""Messages to and from JSON, with a cause for each that cannot be read."""

import sys
from collections.abc import Callable
from functools import cache
from types import UnionType
from typing import Annotated, Any, TypeAlias, Union, get_args, get_origin

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import from_json

from hedgebid_broker.protocol.messages import (
    consumer,
    inquiries,
    listings,
    presence,
    provider,
    records,
    streams,
)
from hedgebid_broker.protocol.messages.base import MAX_TEXT, VERSION, Message

PresenceMessage: TypeAlias = presence.Hello | presence.Goodbye | presence.Room
ConsumerMessage: TypeAlias = (
    consumer.Submit | consumer.Fetch | consumer.Withdraw | consumer.Verdict | streams.Ack
)
ProviderMessage: TypeAlias = (
    provider.Bid
    | provider.Pass
    | provider.Started
    | provider.Decline
    | provider.Result
    | provider.Failure
    | provider.Stopped
    | provider.Charge
    | provider.ProgressReport
    | streams.Chunks
)
AuctioneerMessage: TypeAlias = (
    presence.Welcome
    | presence.RollCall
    | presence.Refusal
    | consumer.Accepted
    | consumer.Check
    | consumer.Progress
    | consumer.OutcomeMessage
    | consumer.Receipt
    | provider.Call
    | provider.Release
    | provider.Hire
    | provider.Payment
    | provider.Cancel
    | records.AuctionRecord
    | records.Dispatched
    | listings.Listed
    | inquiries.InquiryAnswer
    | streams.Chunks
    | streams.Ack
)
AnyMessage: TypeAlias = (
    PresenceMessage
    | ConsumerMessage
    | ProviderMessage
    | listings.Listing
    | inquiries.Inquiry
    | AuctioneerMessage
)

MAX_DEPTH = 64
"""Of a declared duration. A stored task wraps it in more levels, and the parser reads 200."""
MAX_INTEGER = 2**53 - 1
"""What every JSON reader holds exactly, and a database's 64 bits with room to add."""

# Agents in other languages may rely on these, which have been on the wire from the start.
_ALWAYS_SENT = frozenset({"v", "kind", "skills", "busy", "void", "progress"})

_ADAPTER: TypeAdapter[AnyMessage] = TypeAdapter(Annotated[AnyMessage, Field(discriminator="kind")])
_read_json = _ADAPTER.validator.validate_json


class BadMessage(ValueError):
    """Bytes that are no valid message. `code` is the refusal's, and `task` the one they name."""

    def __init__(self, code: str, detail: str, task: str | None = None) -> None:
        super().__init__(detail[:MAX_TEXT])
        self.code = code
        self.task = task


def encode(message: Message) -> bytes:
    """The message as JSON, without the fields that say nothing."""
    unsent = unsent_fields(message) or None
    return message.__pydantic_serializer__.to_json(message, exclude_none=True, exclude=unsent)


def unsent_fields(message: Message) -> set[str]:
    """The fields that `encode` leaves out because they have their defaults."""
    values = message.__dict__
    return {name for name, default in _defaults(type(message)) if values[name] == default}


@cache
def _defaults(model: type[Message]) -> list[tuple[str, object]]:
    return [
        (name, default)
        for name, field in model.model_fields.items()
        if not field.is_required()
        and name not in _ALWAYS_SENT
        and (default := field.get_default(call_default_factory=True)) is not None
    ]


def decode(data: bytes) -> AnyMessage:
    """The message in these bytes, or BadMessage. What it returns can be stored and read back."""
    try:
        message: AnyMessage = _read_json(data, strict=True)
    except ValidationError as error:
        raise _diagnose(data, error) from None
    for name, check in _checks(type(message)):
        if (value := message.__dict__[name]) is not None and (fault := check(value)):
            raise BadMessage("malformed", f"{name}: {fault}", getattr(message, "task", None))
    return message


@cache
def _checks(model: type[Message]) -> list[tuple[str, Callable[[Any], str | None]]]:
    """What the models cannot say: limits on free-form values, and on every whole number."""
    checks: list[tuple[str, Callable[[Any], str | None]]] = []
    for name, field in model.model_fields.items():
        if _is_whole(field.annotation):
            checks.append((name, _number_fault))
    if model is provider.Bid:
        checks.append(("duration", _duration_fault))
    if model is listings.Listing:
        checks.append(("standing", lambda standing: _duration_fault(standing.duration)))
    return checks


def _is_whole(annotation: Any) -> bool:
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return any(map(_is_whole, get_args(annotation)))
    return annotation is int


def _number_fault(number: object) -> str | None:
    too_large = isinstance(number, int) and abs(number) > MAX_INTEGER
    return f"must be at most {MAX_INTEGER}" if too_large else None


def _duration_fault(duration: object) -> str | None:
    if not isinstance(duration, dict):
        return None  # The model bounds a plain number.
    level: list[object] = [duration]
    for _ in range(MAX_DEPTH):
        inner: list[object] = []
        for value in level:
            if isinstance(value, dict | list):
                inner += value.values() if isinstance(value, dict) else value
            elif isinstance(value, int | float) and not abs(value) <= sys.float_info.max:
                return "a duration's numbers must be finite"
        if not (level := inner):
            return None
    return f"a duration may be nested {MAX_DEPTH} deep"


def explain(error: ValidationError) -> str:
    """The first few faults in one line, without the values, which may be secret."""
    faults = (
        (".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, "))
        for fault in error.errors(include_url=False, include_input=False)[:3]
    )
    return "; ".join(f"{where}: {cause:.300}".removeprefix(": ") for where, cause in faults)


def _diagnose(data: bytes, error: ValidationError) -> BadMessage:
    try:
        body: Any = from_json(data)
    except ValueError:
        body = None
    if not isinstance(body, dict):
        return BadMessage("malformed", f"a message must be one JSON object ({explain(error)})")
    task = body["task"][:129] if isinstance(body.get("task"), str) else None
    if body.get("v", VERSION) != VERSION:
        detail = f"protocol version {body['v']!r:.20} is unknown here: use version {VERSION}"
        return BadMessage("unsupported_version", detail, task)
    return BadMessage("malformed", explain(error), task)
