"""What a task's state machine was told, and when it probably heard it."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from hedgebid.tools.recording.cases import Case, NumberedEntry
from hedgebid.tools.recording.decisions import Recorded
from hedgebid.tools.recording.dispatching import RecordedOrder
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_marketplace.task.events import BidStands, Draining, Left, Recalled, Received, Returned

Told: TypeAlias = Received | Left | Draining | Recalled | Returned | BidStands

HAIR = 1e-6
_ON_CHANNEL = {
    "presence": m.PresenceMessage,
    "consumer": m.ConsumerMessage,
    "provider": m.ProviderMessage | m.Listing,
}


class Bounds(NamedTuple):
    """When a line passed the broker, given how far behind the recorder was."""

    earliest: float
    latest: float


class Input(NamedTuple):
    """An event for the state machine, with the bounds of its time."""

    event: Told
    kind: str
    seen: float
    """When the recorder saw it."""
    likely: float
    earliest: float
    """The last two are when the auctioneer may have heard it."""
    doubtful: bool
    """It may not have counted: it is a guess, came too soon, or was refused."""


def inputs_of(
    case: Case,
    rules: m.Rules,
    submission: int,
    origin: float,
    opened_at: float,
    bounds: dict[int, Bounds],
    decisions: list[Recorded],
    orders: list[RecordedOrder],
    tolerance: float,
) -> list[Input]:
    """`submission` is its line's number, and `origin` its time in the recording."""
    questions = {each.decision[:2]: each for each in reversed(decisions)}
    last_heard: dict[str, float] = {}
    inputs = []
    for (number, entry), event, doubtful in _events(case, rules):
        seen, likely = entry.at - origin, bounds[number].latest
        # A broker may pass on an answer before its question.
        if question := questions.get(_question_of(event)):
            overtook = number < question.line
            doubtful |= overtook
            if question.seen < seen + tolerance and (overtook or question.decision.kind == "hire"):
                likely = max(likely, question.time + HAIR)
        likely = max([likely, *(order.at + HAIR for order in orders if order.line < number)])
        likely = last_heard[entry.sender] = max(likely, last_heard.get(entry.sender, 0))
        earliest = min(bounds[number].earliest, likely) - tolerance
        queued = (
            isinstance(event, Left | Returned | Draining | BidStands) and likely < opened_at - HAIR
        )
        answers = isinstance(entry.message, m.ProviderMessage | m.Verdict | m.Call)
        if queued or (number < submission and not answers):
            likely, doubtful = math.inf, True
        inputs.append(Input(event, entry.kind, seen, likely, earliest, doubtful))
    # No two at one instant, so that the search can put another between them.
    return [
        each._replace(likely=each.likely - HAIR / 2 * (1 - index / len(inputs)))
        for index, each in enumerate(inputs)
    ]


def _question_of(event: Told) -> tuple[str, str]:
    """The kind and subject of the decision that this answers."""
    match event:
        case Received(_, m.Verdict() as verdict):
            return "check", f"of {verdict.provider}"
        case Received(sender, m.Stopped()):
            return "cancel", f"to {sender.name}/{sender.instance}"
        case Received(sender, m.Started() | m.Decline() | m.Result() | m.Failure() | m.Chunks()):
            return "hire", f"to {sender.name}/{sender.instance}"
    return "", ""


def _events(case: Case, rules: m.Rules) -> Iterator[tuple[NumberedEntry, Told, bool]]:
    """What the auctioneer passes on to the task, and whether that is in doubt."""
    involved, last_refusal, bidding = set(rules.expected), {}, True
    for number, entry in case.lines:
        origin, message = topics.origin_of(entry.topic), entry.message
        joins = bidding and isinstance(message, m.Hello) and case.skill in message.skills
        if origin and (joins or isinstance(message, m.ProviderMessage)):
            involved.add(origin.sender)
        elif isinstance(message, m.AuctionRecord):
            involved |= {topics.Address(bid.provider, bid.instance) for bid in message.standing}
        elif entry.kind == "refusal":
            last_refusal[entry.topic] = number
        bidding &= entry.kind != "minutes"
    # A repeated submit and a fetch only ask for repeats, unless it matters who else is waiting.
    readers_count = any(getattr(entry.message, "leave", False) for _, entry in case.lines)
    called = False
    for line in case.lines:
        origin, message = topics.origin_of(line.entry.topic), line.entry.message
        if origin is None and isinstance(message, m.Call):
            # Other tasks decide when a parked one has its turn, so only its call tells.
            if called:
                yield line, Recalled(), True
            called = True
        if origin is None or not isinstance(message, _ON_CHANNEL[origin.channel]):
            continue
        sender = origin.sender
        refused = line.number < last_refusal.get(topics.inbox(sender), 0)
        if isinstance(message, m.Listing):
            if origin.skill == case.skill and message.standing and sender in rules.expected:
                yield line, BidStands(sender), True
        elif isinstance(message, m.Submit | m.Fetch):
            if origin.skill == case.skill and readers_count:
                yield line, Received(sender, message), True
        elif origin.skill == case.skill:
            yield line, Received(sender, message), refused
        elif isinstance(message, m.Goodbye) and sender in involved:
            yield line, Left(sender), refused
        elif isinstance(message, m.Hello) and sender in involved:
            yield line, (Returned if case.skill in message.skills else Draining)(sender), refused
