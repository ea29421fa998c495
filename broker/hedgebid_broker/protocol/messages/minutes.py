"""What the auctioneer decided at the close of bidding. Only observers may read it."""

from typing import Literal

from hedgebid_broker.protocol.messages.base import Epoch, Id, Mechanism, Message, Part, TaskKey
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


class PlannedHire(Part):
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

    plan: tuple[PlannedHire, ...] = ()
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


class Minutes(Message):
    """With the agents' messages, all that is needed to replay a task."""

    kind: Literal["minutes"] = "minutes"
    task: TaskKey
    epoch: Epoch
    at: float
    """Seconds since submission."""
    rules: Rules
    award: Award | None = None
    """Absent if the task ended before an auction was solved."""
