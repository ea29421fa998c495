"""What is known of a task. This is stored as JSON, so a new field needs a default."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, JsonValue

from hedgebid_broker.protocol.messages import Award, Rules, Status, Submit, task_key
from hedgebid_broker.protocol.messages.base import Amount, PositiveSeconds
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.countdown import Countdown

Work: TypeAlias = Literal[
    "planned",  # its time has not come
    "dropped",  # its time never came
    "running",
    "answered",  # its result waits for the consumer's verdict
    "won",
    "cancelled",
    "failed",
    "refused",  # by the consumer's check
    "declined",
    "unconfirmed",
    "absent",  # the provider lost its connection
    "unchecked",  # its result got no verdict
]
FAULTS: frozenset[Work] = frozenset({"failed", "refused", "declined", "unconfirmed", "absent"})


class Request(Submit):
    """A submission with the skill's defaults filled in."""

    value: Amount
    deadline: PositiveSeconds


@dataclass(slots=True)
class Offer:
    """The bid that counts for one account."""

    instance: str
    cost: int
    duration: float | dict[str, JsonValue] | None
    at: float
    absent: bool = False  # it left while the auction was being solved


@dataclass(slots=True)
class HireState:
    """One provider's place in the plan, and what became of it."""

    provider: str
    instance: str
    start: float
    payment: int
    work: Work = "planned"
    pay: Literal["none", "pending", "paid", "void"] = "none"
    hired_at: float | None = None
    paid_at: float | None = None
    ended_at: float | None = None
    error: str | None = None
    result: Payload | None = None
    cancel_reason: str | None = None
    # What is being waited for.
    confirmation: Countdown | None = None
    comeback: Countdown | None = None
    verdict: Countdown | None = None
    stop: Countdown | None = None

    @property
    def address(self) -> Address:
        return Address(self.provider, self.instance)


@dataclass(slots=True)
class Bidding:
    closes_at: float
    repeat_at: float  # halfway through the window, and after that at its close
    patient_until: float
    waiting: set[Address]
    busy: set[Address] = field(default_factory=set)
    parked: bool = False  # between two calls to busy providers
    recalled: bool = False
    hopeful_until: float = 0  # a provider that was busy or had bid may only be reconnecting


@dataclass(slots=True)
class Ending:
    status: Status
    at: float
    reason: str | None = None
    winner: str | None = None


@dataclass(slots=True)
class Task:
    consumer: str
    skill: str
    request: Request  # with an empty payload: the real one is stored once, apart
    payload_size: int
    rules: Rules
    epoch: int
    listeners: list[str]  # the consumer's instances that have asked after this task
    payload: Annotated[Payload | None, Field(exclude=True)] = None
    bidding: Bidding | None = None  # None once it has closed
    bids: dict[str, Offer] = field(default_factory=dict)
    passes: set[str] = field(default_factory=set)
    award: Award | None = None
    awarded_at: float | None = None
    plan: list[HireState] = field(default_factory=list)
    plan_origin: float = 0  # when the plan's time 0 is; failures move it earlier
    hold_until: float = 0
    ending: Ending | None = None
    settled: bool = False
    progress_sent: int = 0

    @property
    def key(self) -> str:
        return task_key(self.consumer, self.request.task)

    @property
    def status(self) -> str:
        if self.ending:
            return self.ending.status
        return "running" if self.award else "bidding"

    @property
    def paid(self) -> int:
        return sum(hire.payment for hire in self.plan if hire.pay == "paid")

    @property
    def done(self) -> bool:
        """Whether nothing is left to wait for."""
        return self.settled and not any(hire.stop for hire in self.plan)

    def having(self, *work: Work) -> list[HireState]:
        return [hire for hire in self.plan if hire.work in work]

    def bid_of(self, provider: Address) -> Offer | None:
        bid = self.bids.get(provider.name)
        return bid if bid and bid.instance == provider.instance else None

    def involves(self, provider: Address) -> bool:
        bidding = self.bidding
        called = bidding is not None and (provider in bidding.waiting or provider in bidding.busy)
        return called or self.bid_of(provider) is not None

    def eligible_bids(self) -> dict[str, Offer]:
        return {name: bid for name, bid in self.bids.items() if bid.cost <= self.rules.max_price}
