"""What is known of a task. This is stored as JSON, so a new field needs a default."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field

from hedgebid_broker.protocol.messages import STREAM_WINDOW, Award, Rules, Status, Submit, task_key
from hedgebid_broker.protocol.messages.base import Amount, Declared, PositiveSeconds
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.countdown import Countdown

Work: TypeAlias = Literal[
    "planned",  # its time has not come
    "dropped",  # its time never came
    "running",
    "streaming",  # its first chunk won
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


class Submission(Submit):
    """A submission with the skill's defaults filled in."""

    value: Amount
    deadline: PositiveSeconds


@dataclass(slots=True)
class Offer:
    """One process's bid."""

    instance: str
    cost: int
    duration: float | dict[str, Any] | None  # `JsonValue` would call Python for each value stored
    at: float
    absent: bool = False  # it left after bidding had closed
    places: int | None = None  # None: the bid promises a place, so it is never waited for
    standing: bool = False
    released: bool = False  # told that it lost; a later round may still hire it if it has `places`

    @classmethod
    def that_stands(
        cls, instance: str, cost: int, duration: Declared | None, places: int | None
    ) -> Self:
        return cls(instance, cost, duration, 0.0, False, places, True)


@dataclass(slots=True)
class HireState:
    """One provider's part in the plan, and what became of it."""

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
    result: Annotated[Payload | None, Field(exclude=True)] = None  # stored once, apart
    cancel_reason: str | None = None
    bid: int | None = None
    round: int = 1
    rivals: int | None = None  # the other bids in its round
    counted: bool = False  # its bid promised no place, so the hire needs a free one
    held: bool = False  # it is due, and waits for a place
    attempt: int | None = None
    rejected: bool = False  # it said that the request itself was wrong
    metered: bool = False  # a charge may still come
    charge: int | None = None
    refunds: int = 0
    # What is being waited for.
    confirmation: Countdown | None = None
    comeback: Countdown | None = None
    verdict: Countdown | None = None
    stop: Countdown | None = None
    metering: Countdown | None = None

    @property
    def address(self) -> Address:
        return Address(self.provider, self.instance)

    @property
    def cost(self) -> int:
        """Its payment, less what the provider took off."""
        return self.payment if self.charge is None else self.charge


@dataclass(slots=True)
class Bidding:
    """An open call for bids."""

    closes_at: float
    repeat_at: float  # halfway through the window, and after that at its close
    patient_until: float
    waiting: set[Address]
    busy: set[Address] = field(default_factory=set)
    parked: bool = False  # between two calls to busy providers
    recalled: bool = False
    hopeful_until: float = 0  # a provider that was busy or had bid may only be reconnecting


@dataclass(slots=True)
class Wait:
    """A stretch in which the task could not get on, kept to show to the operator."""

    cause: Literal["bids", "place", "backup_place", "paused"]
    began: float
    ended: float


@dataclass(slots=True)
class StreamState:
    """Only its start is sure to be stored: chunks and acks bring the counts up to date again."""

    provider: str
    began: float
    moved_at: float  # when a new chunk or more room last came
    check_at: float
    sent: int = 0
    received: int = 0
    limit: int = STREAM_WINDOW


@dataclass(slots=True)
class Ending:
    status: Status
    at: float
    reason: str | None = None
    winner: str | None = None


@dataclass(slots=True)
class Task:
    """All that is stored of a task."""

    consumer: str
    skill: str
    request: Submission  # with an empty payload: the real one is stored once, apart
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
    # Bids of an account's other processes, which stand in when the one in `bids` is full.
    spares: dict[str, list[Offer]] = field(default_factory=dict)
    uncalled: set[Address] = field(default_factory=set)  # full or new when bidding closed
    rounds: int = 0
    attempts: int = 0
    crowded: bool = False  # places have been scarce, so it may get more rounds
    left_out: list[str] = field(default_factory=list)  # full at the last round
    passed_over: set[str] = field(default_factory=set)  # a round found no use for them
    review_at: float | None = None  # when those that were left out get another chance
    reviewing: bool = False
    wanting_since: float | None = None  # it waits for a place
    waits: list[Wait] = field(default_factory=list)
    stream: StreamState | None = None
    disturbed: bool = False  # the market was away meanwhile, so its runs prove nothing

    @property
    def key(self) -> str:
        return task_key(self.consumer, self.request.task)

    @property
    def status(self) -> str:
        if self.ending:
            return self.ending.status
        return "running" if self.award else "bidding"

    @property
    def size(self) -> float:
        """What a standing bid's rate is multiplied by."""
        return self.payload_size if self.request.size is None else self.request.size

    @property
    def paid(self) -> int:
        return sum(hire.cost for hire in self.plan if hire.pay == "paid")

    @property
    def may_yet_spend(self) -> int:
        """What a deposit must keep back for it."""
        rules = self.rules
        more_rounds = self.award is None or self.crowded or any(h.counted for h in self.plan)
        if self.ending is None and more_rounds:
            most = (rules.max_hires or 0) * rules.max_price
            return max(0, (most if rules.budget is None else rules.budget) - self.paid)
        return sum(h.cost for h in self.plan if h.work == "planned" or h.pay == "pending")

    @property
    def hired(self) -> list[HireState]:
        """The hires that were made and may cost something."""
        return [hire for hire in self.plan if hire.pay in ("pending", "paid")]

    @property
    def may_hire_more(self) -> bool:
        cap = 1 if self.rules.mechanism == "single" else self.rules.max_hires
        return (cap is None or len(self.hired) < cap) and not self.bad_request

    @property
    def bad_request(self) -> HireState | None:
        return next((hire for hire in self.plan if hire.rejected and hire.work == "failed"), None)

    @property
    def done(self) -> bool:
        """Whether nothing is left to wait for."""
        return self.settled and not any(hire.stop for hire in self.plan)

    def having(self, *work: Work) -> list[HireState]:
        return [hire for hire in self.plan if hire.work in work]

    def bid_of(self, provider: Address) -> Offer | None:
        bid = self.bids.get(provider.name)
        if bid and bid.instance == provider.instance:
            return bid
        for spare in self.spares.get(provider.name, ()):
            if spare.instance == provider.instance:
                return spare
        return None

    def offers(self) -> Iterator[tuple[Address, Offer]]:
        """The bid of every process that may be hired at its price, spares included."""
        for name, first in self.bids.items():
            for bid in (first, *self.spares.get(name, ())):
                if bid.cost <= self.rules.max_price:
                    yield Address(name, bid.instance), bid

    def involves(self, provider: Address) -> bool:
        bidding = self.bidding
        called = bidding is not None and (provider in bidding.waiting or provider in bidding.busy)
        return called or provider in self.uncalled or self.bid_of(provider) is not None

    def eligible_bids(self) -> dict[str, Offer]:
        return {name: bid for name, bid in self.bids.items() if bid.cost <= self.rules.max_price}
