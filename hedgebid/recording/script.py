"""One task's recording as the state machine would meet it, in seconds since its submission."""

import math
from bisect import bisect
from dataclasses import dataclass
from typing import NamedTuple

from hedgebid.recording.cases import Case, Line
from hedgebid.recording.decisions import Decision, decision_in, receiver_of
from hedgebid_broker import messages as m
from hedgebid_broker import topics
from hedgebid_broker.topics import Address
from hedgebid_marketplace.task import Heard, Left, Returned

_ON_CHANNEL = {
    "presence": m.PresenceMessage,
    "consumer": m.ConsumerMessage,
    "provider": m.ProviderMessage,
}


class Input(NamedTuple):
    event: Heard | Left | Returned
    at: float
    """When it was probably heard."""
    seen: float
    """When the recorder saw it."""
    doubtful: bool
    """The auctioneer may not have taken it."""


class Recorded(NamedTuple):
    decision: Decision
    seen: float
    line: int


@dataclass
class Script:
    skill: str
    consumer: Address
    submit: m.Submit
    minutes: m.Minutes
    opened_at: float
    withdrawn: bool
    inputs: list[Input]
    decisions: list[Recorded]
    released: set[str]
    roll_calls: list[float]
    until: float
    settled: bool


class NotReplayable(Exception):
    pass


def scripts_for(case: Case, tolerance: float) -> list[Script]:
    """One for each copy of the submission that may have opened the task, the likeliest first."""
    minutes = next((line for line in case.lines if isinstance(line.entry.message, m.Minutes)), None)
    submissions = [
        line
        for line in case.lines
        if isinstance(line.entry.message, m.Submit)
        and line.entry.skill == case.skill
        and (minutes is None or line.entry.at <= minutes.entry.at + tolerance)
    ]
    if submissions and minutes is None:
        raise NotReplayable("the recording lacks its minutes, which hold its rules and plan")
    if minutes is not None:
        origin = minutes.entry.at - minutes.entry.message.at
        submissions = [line for line in submissions if line.entry.at <= origin + tolerance]
        submissions.sort(key=lambda line: abs(line.entry.at - origin))
        scripts = [_script(case, line, minutes.entry.message) for line in submissions[:4]]
        if scripts := [script for script in scripts if not _joined_late(case, script, tolerance)]:
            return scripts
    raise NotReplayable("it began before the recording did, or in a gap")


def _joined_late(case: Case, script: Script, tolerance: float) -> bool:
    """Whether the submission in the recording is only a repeat, sent after the call for bids."""
    first = next(line.entry for line in case.lines if hasattr(line.entry.message, "task"))
    if not isinstance(first.message, m.Submit | m.Withdraw | m.Fetch):
        calls = [each for each in script.decisions if each.decision.kind == "call"]
        return not calls or not 0 <= (calls[0].decision.stamp or 0) < script.minutes.rules.window / 2
    return script.opened_at < -tolerance


def _script(case: Case, submission: Line, minutes: m.Minutes) -> Script:
    submit: m.Submit = submission.entry.message
    sender = topics.origin_of(submission.entry.topic)
    if sender is None:
        raise NotReplayable("its submission is on no consumer's topic")
    firsts: dict[object, Recorded] = {}
    for number, entry in case.lines:
        if not entry.topic.startswith("hedgebid/up/") and entry.message is not None:
            decision = decision_in(entry.topic, entry.message, submit.deadline)
            if decision:
                firsts.setdefault(decision.identity, Recorded(decision, entry.at, number))
    stamped = [(each, each.decision.stamp) for each in firsts.values()]
    stamps = [(each.line, each.seen, stamp) for each, stamp in stamped if stamp is not None]
    # The message that was held up least tells best where the task's clock began.
    origin = min((seen - stamp for _, seen, stamp in stamps), default=submission.entry.at)
    opened_at = min([minutes.at, *(stamp for *_, stamp in stamps[:1])])
    lines = [number for number, *_ in stamps]

    inputs, withdrawn = [], False
    for (number, entry), event, refused in _events(case, sender.skill, minutes.rules):
        early = number <= submission.number
        if early and isinstance(event, Heard) and isinstance(event.message, m.ConsumerMessage):
            withdrawn |= isinstance(event.message, m.Withdraw)
            continue
        seen = max(entry.at - origin, opened_at)
        # A recorder that lags sees everything late, but still in order.
        following = bisect(lines, number)
        latest = stamps[following][2] if following < len(stamps) else math.inf
        inputs.append(Input(event, min(seen, latest), seen, early or refused))
    entries = [entry for _, entry in case.lines]
    return Script(
        skill=sender.skill,
        consumer=sender.sender,
        submit=submit,
        minutes=minutes,
        opened_at=opened_at,
        withdrawn=withdrawn and all(each.decision.kind != "call" for each in firsts.values()),
        inputs=inputs,
        decisions=[each._replace(seen=each.seen - origin) for each in firsts.values()],
        released={receiver_of(entry.topic) for entry in entries if entry.kind == "release"},
        roll_calls=[entry.at - origin for entry in entries if entry.topic == topics.MARKET],
        until=case.until - origin,
        settled=case.receipt_at is not None,
    )


def _events(
    case: Case, skill: str, rules: m.Rules
) -> list[tuple[Line, Heard | Left | Returned, bool]]:
    """What the auctioneer passes on to the task, and whether its sender was refused later."""
    involved, last_refusal = set(rules.expected), {}
    for number, entry in case.lines:
        if (origin := topics.origin_of(entry.topic)) and origin.channel == "provider":
            involved.add(origin.sender)
        elif isinstance(entry.message, m.Refusal):
            last_refusal[entry.topic] = number
    events = []
    for line in case.lines:
        origin, message = topics.origin_of(line.entry.topic), line.entry.message
        if origin is None or not isinstance(message, _ON_CHANNEL[origin.channel]):
            continue
        sender = origin.sender
        event: Heard | Left | Returned
        if origin.skill == skill:
            event = Heard(sender, message)
        elif isinstance(message, m.Goodbye) and sender in involved:
            event = Left(sender)
        elif isinstance(message, m.Hello) and sender in involved and skill in message.skills:
            event = Returned(sender)
        else:
            continue
        events.append((line, event, line.number < last_refusal.get(topics.inbox(sender), 0)))
    return events
