"""Messages about who is there, and the answer to a message that cannot be served."""

from typing import Annotated, Literal

from pydantic import Field

from hedgebid_broker.protocol.messages.base import Id, Message, Seconds, Text

MAX_SKILLS = 256

_Features = Annotated[tuple[Id, ...], Field(max_length=64)]


class Hello(Message):
    """Sent on connecting and on a roll call, and repeated until a welcome comes."""

    kind: Literal["hello"] = "hello"
    skills: Annotated[tuple[Id, ...], Field(max_length=MAX_SKILLS)] = ()
    """What this process bids on. Empty for a consumer, and for a provider that is draining."""
    features: _Features = ()
    """What this process can do beyond the basics. Ignore a name that you do not know."""


class Goodbye(Message):
    """A provider's last message, and its will."""

    kind: Literal["goodbye"] = "goodbye"


class Welcome(Message):
    """An auctioneer's answer to a hello."""

    kind: Literal["welcome"] = "welcome"
    max_payload: int
    """The largest payload or result, in bytes."""
    features: _Features = ()
    """What the auctioneer can do beyond the basics. Use nothing that is not named here."""


class Room(Message):
    """A provider's places have changed, or one is free after it turned a hire down as busy."""

    kind: Literal["room"] = "room"
    sequence: Annotated[int, Field(ge=1)]
    """Higher in each new message, so that a late copy is ignored."""
    places: Annotated[int, Field(ge=0)]
    """How many hires it can hold now, running ones included. 0 while it steps back."""
    seconds: Seconds | None = None
    """How long that holds before its usual number holds again. If absent, until the next."""


class RollCall(Message):
    """An auctioneer started, reconnected or took over. Say hello, and repeat what is unanswered."""

    kind: Literal["roll_call"] = "roll_call"


class Refusal(Message):
    """The answer to a message that was not acted on."""

    kind: Literal["refusal"] = "refusal"
    code: str
    """malformed, unsupported_version, too_large, no_max_price, missing_term, bad_duration,
    id_reused, forgotten, unknown_task, too_many_tasks, rate_limited, insufficient_funds or
    unavailable."""
    detail: Text
    """The cause and what to do, for a person."""
    task: str | None = None
    """The `task` of the refused message, where it could be read."""
