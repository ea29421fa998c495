"""What a provider says once about a skill, in place of saying it for every task."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from hedgebid_broker.protocol.messages.base import Amount, Declared, Id, Message, Part, Text
from hedgebid_broker.protocol.messages.terms import Tags

MAX_SCHEMA_SIZE = 32 << 10

_Schema = Annotated[str, StringConstraints(max_length=MAX_SCHEMA_SIZE)]


class StandingBid(Part):
    """A sealed bid on every task of a skill: `base`, plus `rate` times the task's size."""

    base: Amount
    rate: Amount = 0
    duration: Declared | None = None
    """The median of a broad distribution, in seconds, or a duration as in a market file."""


class Listing(Message):
    """A provider's offer of one skill. Repeat until `listed` names its sequence.

    It goes on the skill's topic, so only an account that may sell the skill can send it. It
    lapses when its sender says goodbye, or says hello without the skill.
    """

    kind: Literal["listing"] = "listing"
    sequence: Annotated[int, Field(ge=1)]
    """Higher for each change, so that a late copy of an older listing is ignored."""
    places: Annotated[int, Field(ge=1)]
    """How many hires this process runs at once, over all its skills."""
    standing: StandingBid | None = None
    """With one, the provider is hired without being called, and is not released when it loses."""
    usual: StandingBid | None = None
    """What it bids on every call, if that is fixed. It binds nobody, and serves quotes."""
    called: bool = True
    """False if it answers no calls. With no standing bid, it then sells nothing for now."""
    posted: bool = False
    """Whether it takes tasks at posted prices, which shows consumers its bid."""
    tags: Tags = Field(default_factory=dict)
    description: Text | None = None
    payload_schema: _Schema | None = None
    """A JSON Schema, as JSON text."""
    result_schema: _Schema | None = None
    """A JSON Schema, as JSON text."""


class Listed(Message):
    """The listing that the auctioneer holds. Send yours at once if it is another."""

    kind: Literal["listed"] = "listed"
    skill: Id
    sequence: Annotated[int, Field(ge=0)]
    """0 if it holds none."""
