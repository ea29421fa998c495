"""What the auctioneer decided at the close of bidding. Only observers may read it."""

from typing import Literal

from hedgebid_broker.protocol.messages.base import Epoch, Id, Mechanism, Message, Part, TaskKey
from hedgebid_broker.protocol.messages.terms import TaskTerms
from hedgebid_broker.protocol.topics import Address


class Rules(Part):
    """What the operator's settings and the market's state fixed before any bid was read."""

    mechanism: Mechanism
    max_price: int
    """Millionths."""
    max_hires: int | None = None
    window: float
    patience: float
    """Seconds to keep calling while no provider answers at all."""
    confirm_timeout: float
    absence_grace: float
    max_result: int
    expected: tuple[Address, ...] = ()
    """The live providers, as name and instance. Bidding closes once they have all answered."""
    budget: int | None = None
    """Millionths. At posted prices it limits the hires' sum, in place of `max_hires`."""
    direct: bool = False
    """True if calls go only to the inboxes of `expected`, since others are ruled out."""
    ruled_out: str | None = None
    """The term that left no live provider: only, exclude, requires or posted."""
    nearest: Id | None = None
    """If nobody offers the skill, the most similar name that somebody does."""
    defaults: TaskTerms | None = None
    """The terms that the task took from the skill's defaults, or from its own `fallback`."""
    value_stated: bool = True
    """False if the value is only the `fallback`'s, so that `haste` may choose another."""


class AwardedHire(Part):
    provider: Id
    start: float
    """Seconds after the plan was made."""
    payment: int
    """Millionths."""
    hire_probability: float


class BestSingle(Part):
    """The best plan that hires one provider, for comparison."""

    provider: Id
    success_probability: float
    virtual_surplus: float


class Award(Part):
    """A solved auction."""

    plan: tuple[AwardedHire, ...] = ()
    success_probability: float = 0
    virtual_surplus: float = 0
    expected_spend: float = 0
    expected_time: float | None = None
    """Mean seconds from the plan to its result, if one comes by the deadline."""
    optimal: bool = False
    best_single: BestSingle | None = None
    suspended: tuple[Id, ...] = ()
    """Bidders left out because of their record."""
    error: str | None = None
    """Why the auction could not be solved."""
    bidders: int | None = None
    """How many bids the plan was chosen from."""


class StandingOffer(Part):
    provider: Id
    instance: Id
    cost: int
    """Millionths."""


class AuctionRecord(Message):
    """With the agents' messages, all that is needed to replay a task."""

    kind: Literal["minutes"] = "minutes"
    task: TaskKey
    epoch: Epoch
    at: float
    """Seconds since submission."""
    rules: Rules
    award: Award | None = None
    """Absent if the task ended before an auction was solved."""
    round: int = 1
    """Above 1 for a later auction for the rest of the task, given the hires that are running."""
    full: tuple[Id, ...] = ()
    """Bidders left out because they had no free place."""
    standing: tuple[StandingOffer, ...] = ()
    """The standing bids that are in the plan."""
    instances: dict[Id, Id] | None = None
    """Which process is planned, for each account that had several bidding."""


class Dispatched(Message):
    """What was decided about a task because places are scarce. An idle market sends none."""

    kind: Literal["dispatched"] = "dispatched"
    task: TaskKey
    epoch: Epoch
    at: float
    """Seconds since submission."""
    decision: str
    """held (a due hire found no place), placed (it got one), given_up (a running hire lost its
    place to a waiting task), shed (no place will come in time) or deserted (its bidders have
    gone, and it calls again)."""
    provider: Id | None = None
