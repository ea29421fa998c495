"""What goes into the state machine, and what comes out."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from hedgebid_broker.protocol.messages import Award, ConsumerMessage, Message, ProviderMessage
from hedgebid_broker.protocol.topics import Address


@dataclass(frozen=True, slots=True)
class Received:
    sender: Address
    message: ConsumerMessage | ProviderMessage


@dataclass(frozen=True, slots=True)
class Solved:
    award: Award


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
class Returned:
    """A provider said hello."""

    provider: Address


@dataclass(frozen=True, slots=True)
class Resumed:
    """The market was down, or the task was loaded from the store."""

    epoch: int


Event: TypeAlias = Received | Solved | Tick | Recalled | Left | Returned | Resumed


class Send(NamedTuple):
    topic: str
    message: Message
    due: float | None = None  # for the first copy of a hire or cancel: when it should have left


@dataclass(slots=True)
class Effects:
    sends: list[Send] = field(default_factory=list)
    payments: list[tuple[str, int]] = field(default_factory=list)  # provider and amount
    silent: list[Address] = field(default_factory=list)  # expected to answer the call, and did not
    store: bool = False  # the task and the payments must be stored before anything is sent
    solve: bool = False  # bidding has closed: answer with `Solved`
    parked: bool = False  # its providers are full: answer with `Recalled`
    ended: bool = False
    settled: bool = False
