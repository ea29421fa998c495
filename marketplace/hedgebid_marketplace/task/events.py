"""What goes into the state machine, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from hedgebid_broker.protocol.messages import Award, ConsumerMessage, Message, ProviderMessage
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.state import Offer


@dataclass(frozen=True, slots=True)
class Received:
    """A message about the task came from one of its agents."""

    sender: Address
    message: ConsumerMessage | ProviderMessage


@dataclass(frozen=True, slots=True)
class Solved:
    """A round's auction is solved. Without `offers`, it was among all of the task's own bids."""

    award: Award
    offers: Mapping[str, Offer] | None = None
    full: tuple[str, ...] = ()  # bidders that were left out for want of a place
    review_after: float | None = None  # when they should get another chance
    waited_for: Literal["place", "paused"] | None = None


@dataclass(frozen=True, slots=True)
class Placed:
    """A held hire has its place."""

    provider: str


@dataclass(frozen=True, slots=True)
class GivenUp:
    """A running hire must make way for a task that gains more from its place."""

    provider: str


@dataclass(frozen=True, slots=True)
class Shed:
    """No place will come in time, or nobody is left to wait for."""

    paused: bool = False


@dataclass(frozen=True, slots=True)
class Deserted:
    """Every provider that the task waited for has gone."""


@dataclass(frozen=True, slots=True)
class BidStands:
    """A provider that the task may have called turns out to have a standing bid."""

    provider: Address


@dataclass(frozen=True, slots=True)
class Overruled:
    """The operator cancelled the task."""


@dataclass(frozen=True, slots=True)
class Tick:
    """The time from `next_wake` has come."""


@dataclass(frozen=True, slots=True)
class Recalled:
    """It is a parked task's turn to call its busy providers again. Other tasks ignore this."""


@dataclass(frozen=True, slots=True)
class Left:
    """A provider said goodbye, or its will did."""

    provider: Address


@dataclass(frozen=True, slots=True)
class Draining:
    """A provider takes no new work of this skill, though it honours the plans that it is in."""

    provider: Address


@dataclass(frozen=True, slots=True)
class Returned:
    """A provider said hello."""

    provider: Address


@dataclass(frozen=True, slots=True)
class Resumed:
    """The market was down, or the task was loaded from the store."""

    epoch: int


Event: TypeAlias = (
    Received
    | Solved
    | Placed
    | GivenUp
    | Shed
    | Deserted
    | BidStands
    | Overruled
    | Tick
    | Recalled
    | Left
    | Draining
    | Returned
    | Resumed
)


class Send(NamedTuple):
    topic: str
    message: Message
    due: float | None = None  # for the first copy of a hire or cancel: when it should have left
    can_wait: bool = False  # its receiver is not held up by a short delay


@dataclass(slots=True)
class Effects:
    """What the service must do after a step."""

    sends: list[Send] = field(default_factory=list)
    payments: list[tuple[str, int]] = field(default_factory=list)  # provider and amount
    refunds: list[tuple[str, int, int]] = field(default_factory=list)  # and which of its refunds
    results: list[tuple[str, Payload]] = field(default_factory=list)  # each is stored once
    turned_down: list[tuple[Address, str]] = field(default_factory=list)  # with the cause
    silent: list[Address] = field(default_factory=list)  # expected to answer the call, and did not
    store: bool = False  # the task and the payments must be stored before anything is sent
    solve: bool = False  # it wants a round or a place, newly or of other providers
    parked: bool = False  # its providers are full: answer with `Recalled`
    ended: bool = False
    settled: bool = False
