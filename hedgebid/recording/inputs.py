"""What the agents told the auctioneer about a task, and when it probably heard them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hedgebid.recording.cases import Case, Line
from hedgebid.recording.decisions import Recorded
from hedgebid_broker import messages as m
from hedgebid_broker import topics
from hedgebid_marketplace.task import Heard, Left, Returned

HAIR = 1e-6
# A repeated submit and a fetch only ask for repeats.
_ON_CHANNEL = {
    "presence": m.PresenceMessage,
    "consumer": m.Withdraw | m.Verdict,
    "provider": m.ProviderMessage,
}


class Input(NamedTuple):
    event: Heard | Left | Returned
    kind: str
    seen: float
    """When the recorder saw it."""
    likely: float
    earliest: float
    """The last two are when the auctioneer may have heard it."""
    doubtful: bool
    """It came before the task or its question, or was refused, so it may not have counted."""


def inputs_of(
    case: Case,
    rules: m.Rules,
    submission: int,
    origin: float,
    bounds: dict[int, float],
    decisions: list[Recorded],
    tolerance: float,
) -> list[Input]:
    """`submission` is its line's number, and `origin` its time in the recording."""
    questions = {each.decision[:2]: each for each in reversed(decisions)}
    last_heard: dict[str, float] = {}
    inputs = []
    for (number, entry), event, doubtful in _events(case, rules):
        seen, likely = entry.at - origin, bounds[number]
        # A broker may pass on an answer before its question.
        if question := questions.get(_question_of(event)):
            overtook = number < question.line
            doubtful |= overtook
            if question.seen < seen + tolerance and (overtook or question.decision.kind == "hire"):
                likely = max(likely, question.time + HAIR)
        likely = last_heard[entry.sender] = max(likely, last_heard.get(entry.sender, 0))
        earliest = min(seen, likely) - tolerance
        if number < submission and not isinstance(entry.message, m.ProviderMessage | m.Verdict):
            likely, doubtful = math.inf, True
        inputs.append(Input(event, entry.kind, seen, likely, earliest, doubtful))
    # No two at one instant, so that the search can put another between them.
    return [
        each._replace(likely=each.likely - HAIR / 2 * (1 - index / len(inputs)))
        for index, each in enumerate(inputs)
    ]


def _question_of(event: Heard | Left | Returned) -> tuple[str, str]:
    """The kind and subject of the decision that this answers."""
    match event:
        case Heard(_, m.Verdict() as verdict):
            return "check", f"of {verdict.provider}"
        case Heard(sender, m.Stopped()):
            return "cancel", f"to {sender.name}/{sender.instance}"
        case Heard(sender, m.Started() | m.Decline() | m.Result() | m.Failure()):
            return "hire", f"to {sender.name}/{sender.instance}"
    return "", ""


def _events(case: Case, rules: m.Rules) -> Iterator[tuple[Line, Heard | Left | Returned, bool]]:
    """What the auctioneer passes on to the task, and whether its sender was refused later."""
    involved, last_refusal = set(rules.expected), {}
    for number, entry in case.lines:
        if (origin := topics.origin_of(entry.topic)) and origin.channel == "provider":
            involved.add(origin.sender)
        elif entry.kind == "refusal":
            last_refusal[entry.topic] = number
    for line in case.lines:
        origin, message = topics.origin_of(line.entry.topic), line.entry.message
        if origin is None or not isinstance(message, _ON_CHANNEL[origin.channel]):
            continue
        sender = origin.sender
        refused = line.number < last_refusal.get(topics.inbox(sender), 0)
        if origin.skill == case.skill:
            yield line, Heard(sender, message), refused
        elif isinstance(message, m.Goodbye) and sender in involved:
            yield line, Left(sender), refused
        elif isinstance(message, m.Hello) and sender in involved and case.skill in message.skills:
            yield line, Returned(sender), refused
