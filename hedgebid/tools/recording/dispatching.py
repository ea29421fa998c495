"""The dispatcher's part in a replay. It depends on other tasks, so it is played as recorded."""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from hedgebid.tools.recording.cases import Case
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import Event, Surroundings, Task, events
from hedgebid_marketplace.task.state import Offer

StandingBids: TypeAlias = Literal["none", "too_dear", "some"]


class RecordedOrder(NamedTuple):
    """A round's plan, a decision about places, or the operator's cancel."""

    line: int
    at: float
    message: m.AuctionRecord | m.Dispatched | m.OutcomeMessage


class RecordedDispatch(NamedTuple):
    """What a recording shows of the dispatcher's dealings with one task."""

    orders: list[RecordedOrder]
    places: dict[str, list[bool]]
    """For each provider, whether a place was free each time that its hire fell due."""
    reason: str | None
    """The outcome's."""


def dispatch_in(case: Case) -> RecordedDispatch:
    """Gather the rounds and the decisions about places from a task's lines."""
    orders: dict[str, RecordedOrder] = {}
    places: defaultdict[str, list[bool]] = defaultdict(list)
    hired: set[tuple[str, int | None]] = set()
    placed: set[str | None] = set()
    reason = None
    for number, entry in case.lines:
        if entry.topic.startswith("hedgebid/up/"):
            continue
        match message := entry.message:
            case m.AuctionRecord() if message.award:
                orders.setdefault(
                    f"round {message.round}", RecordedOrder(number, message.at, message)
                )
            case m.Dispatched(decision="held", provider=str(provider)):
                places[provider].append(False)
            case m.Dispatched():
                orders[f"line {number}"] = RecordedOrder(number, message.at, message)
                placed |= {message.provider} if message.decision == "placed" else set()
            case m.Hire() if (entry.topic, message.attempt) not in hired:
                hired.add((entry.topic, message.attempt))
                if entry.to not in placed:
                    places[entry.to].append(True)
                placed.discard(entry.to)
            case m.OutcomeMessage():
                reason = message.reason
                if reason == "operator":
                    orders.setdefault(reason, RecordedOrder(number, message.elapsed, message))
    return RecordedDispatch(list(orders.values()), places, reason)


def possible_standing_bids(dispatch: RecordedDispatch, rules: m.Rules) -> list[StandingBids]:
    """The likeliest first. Standing bids that were in no plan leave no trace on the wire."""
    rounds = [each.message for each in dispatch.orders if isinstance(each.message, m.AuctionRecord)]
    if any(minutes.standing for minutes in rounds):
        return ["some"]
    if rounds and rules.expected and not rules.direct and rounds[0].award and rounds[0].award.plan:
        return ["none"]
    too_dear = dispatch.reason in ("not_worth_it", "over_budget")
    return ["none", "some", "too_dear"] if too_dear else ["none", "some"]


class RecordedDispatcher(Surroundings):
    """Lasts for one run."""

    def __init__(self, dispatch: RecordedDispatch, standing: StandingBids) -> None:
        self._dispatch = dispatch
        self._standing = standing
        self._orders = deque(dispatch.orders)
        self._places = {provider: deque(free) for provider, free in dispatch.places.items()}

    def standing_bids(self, task: Task) -> StandingBids:
        return self._standing

    def has_place(self, task: Task, provider: Address, *, in_turn: bool) -> bool:
        answers = self._places.get(provider.name)
        return answers.popleft() if answers else True

    def next_at(self, task: Task) -> float | None:
        """When the next order was given, if the task is in a state to be given it."""
        if not self._orders:
            return None
        _, at, message = self._orders[0]
        unasked = (
            isinstance(message, m.OutcomeMessage) or getattr(message, "decision", "") == "given_up"
        )
        return at if unasked or task.wanting_since is not None else None

    def take(self, task: Task, now: float) -> Event:
        match self._orders.popleft():
            case RecordedOrder(_, _, m.AuctionRecord() as minutes) if minutes.award:
                offers = self._offers(task, minutes)
                return events.Solved(minutes.award, offers, minutes.full, self._review_after(now))
            case RecordedOrder(_, _, m.Dispatched(decision="placed", provider=str(provider))):
                return events.Placed(provider)
            case RecordedOrder(_, _, m.Dispatched(decision="given_up", provider=str(provider))):
                return events.GivenUp(provider)
            case RecordedOrder(_, _, m.Dispatched(decision="shed")):
                return events.Shed(paused=self._dispatch.reason == "paused")
            case RecordedOrder(_, _, m.Dispatched(decision="deserted")):
                return events.Deserted()
            case RecordedOrder(_, _, m.OutcomeMessage()):
                return events.Overruled()
        return events.Tick()

    def _offers(self, task: Task, minutes: m.AuctionRecord) -> dict[str, Offer]:
        offers = {
            name: bid for name, bid in task.eligible_bids().items() if name not in minutes.full
        }
        for name, instance in (minutes.instances or {}).items():
            if bid := task.bid_of(Address(name, instance)):
                offers[name] = bid
        for name, instance, cost in ((e.provider, e.instance, e.cost) for e in minutes.standing):
            offers[name] = Offer(instance, cost, None, 0, places=1, standing=True)
        if self._standing == "some" and self._dispatch.reason != "suspended":
            offers["(a standing bid outside the plan)"] = Offer("", 0, None, 0, standing=True)
        return offers

    def _review_after(self, now: float) -> float | None:
        """Only the next round or shedding shows when full bidders got another chance."""
        rounds: Iterable[RecordedOrder] = (
            order
            for order in self._orders
            if isinstance(order.message, m.AuctionRecord)
            or getattr(order.message, "decision", "") == "shed"
        )
        return next((max(0.0, order.at - now) for order in rounds), None)
