"""One task's recording as the state machine would meet it, in seconds since its submission."""

import math
from dataclasses import dataclass, replace

from hedgebid.tools.recording.cases import Case, NumberedEntry
from hedgebid.tools.recording.decisions import AS_RECORDED, Recorded, decision_in, receiver_of
from hedgebid.tools.recording.dispatching import (
    RecordedDispatch,
    StandingBids,
    dispatch_in,
    possible_standing_bids,
)
from hedgebid.tools.recording.inputs import Bounds, Input, inputs_of
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.topics import Address

_TIMED = ("call", "hire")
_MOST_SCRIPTS = 4
_ROUNDING = 1e-5


@dataclass
class ReplayScript:
    """All that a recording says of one task, in the form that a replay needs."""

    skill: str
    consumer: Address
    submit: m.Submit
    deadline: float
    minutes: m.AuctionRecord
    """The first, which has the task's rules."""
    dispatch: RecordedDispatch
    standing: StandingBids
    opened_at: float
    withdrawn: bool
    inputs: list[Input]
    decisions: list[Recorded]
    released: set[str]
    roll_calls: list[float]
    until: float
    tolerance: float


class NotReplayable(Exception):
    """The recording lacks part of the task. The text says which."""


def scripts_for(case: Case, tolerance: float) -> list[ReplayScript]:
    """One for each copy of the submission that may have opened the task, the likeliest first."""
    minutes = next((line.entry for line in case.lines if line.entry.kind == "minutes"), None)
    if minutes is None:
        raise NotReplayable("the recording lacks its minutes, which hold its rules and plan")
    origin = minutes.at - minutes.message.at
    # Each repeat has a shorter deadline, and the times in calls and hires count back from it.
    # With a cost of delay it has a lower value too, even once its deadline is at the least.
    copies: dict[tuple[float, float | None], tuple[NumberedEntry, Address]] = {}
    for line in case.lines:
        entry, sender = line.entry, topics.origin_of(line.entry.topic)
        if entry.kind != "submit" or entry.at > origin + tolerance:
            continue
        if sender and (sender.channel, sender.skill) == ("consumer", case.skill):
            defaults = minutes.message.rules.defaults or entry.message
            if seconds := entry.message.deadline or defaults.deadline:
                copies.setdefault((seconds, entry.message.value), (line, sender.sender))
    if not copies or origin < case.since - _ROUNDING:
        raise NotReplayable("it began before the recording did, or in a gap")
    call = next((line.entry for line in case.lines if line.entry.kind in _TIMED), minutes)
    deadline = call.at - origin + getattr(call.message, "deadline", 0)
    value = getattr(call.message, "value", None)
    likeliest = sorted(copies, key=lambda each: (abs(each[0] - deadline), each[1] != value))
    scripts = [
        _script(case, *copies[each], each[0], minutes.message, tolerance)
        for each in likeliest[:_MOST_SCRIPTS]
    ]
    return [
        replace(script, standing=standing)
        for standing in possible_standing_bids(scripts[0].dispatch, minutes.message.rules)
        for script in scripts
    ]


def _script(
    case: Case,
    submission: NumberedEntry,
    consumer: Address,
    deadline: float,
    minutes: m.AuctionRecord,
    tolerance: float,
) -> ReplayScript:
    submit: m.Submit = submission.entry.message
    entries = [entry for _, entry in case.lines]
    origin, decisions, bounds = _decisions(case, deadline, submission.entry.at)
    stamps = [each.time for each in decisions if each.decision.stamp is not None]
    # With standing bids or filters there may be no call, and only `accepted` tells the time.
    left = [e.message.deadline for e in entries if e.kind == "accepted" and e.message.deadline]
    opened_at = max(0.0, min([minutes.at, *stamps[:1], *(deadline - each for each in left[:1])]))
    decisions = [each for each in decisions if each.decision.kind != AS_RECORDED]
    dispatch = dispatch_in(case)
    kinds = {entry.kind for entry in entries}
    cancelled = any(each.decision[:2] == ("outcome", "cancelled") for each in decisions)
    return ReplayScript(
        skill=case.skill,
        consumer=consumer,
        submit=submit,
        deadline=deadline,
        minutes=minutes,
        dispatch=dispatch,
        standing="none",
        opened_at=opened_at,
        withdrawn=cancelled and "withdraw" in kinds and not kinds & {"call", "accepted"},
        inputs=inputs_of(
            case,
            minutes.rules,
            submission.number,
            origin,
            opened_at,
            bounds,
            decisions,
            dispatch.orders,
            tolerance,
        ),
        decisions=decisions,
        released={receiver_of(entry.topic) for entry in entries if entry.kind == "release"},
        roll_calls=[entry.at - origin for entry in entries if entry.topic == topics.MARKET],
        until=case.until - origin,
        tolerance=tolerance,
    )


def _decisions(
    case: Case, deadline: float, submitted: float
) -> tuple[float, list[Recorded], dict[int, Bounds]]:
    """When the task's clock began, the first copy of each decision, and each line's time."""
    found = {
        number: (decision, entry.at)
        for number, entry in case.lines
        if not entry.topic.startswith("hedgebid/up/")
        and (decision := decision_in(entry.topic, entry.message, deadline))
    }
    firsts = {decision.identity: number for number, (decision, _) in reversed(found.items())}
    # A repeated outcome bears the time of the first.
    stamps = {
        number: decision.stamp
        for number, (decision, _) in found.items()
        if decision.stamp is not None
        and (firsts[decision.identity] == number or decision.kind == "call")
    }
    # The message that was held up least tells best where the clock began.
    origin = min((found[number][1] - stamp for number, stamp in stamps.items()), default=submitted)
    # A recorder that lags sees everything late, but still in order.
    latest, following = {}, math.inf
    for number, entry in reversed(case.lines):
        following = stamps.get(number, following)
        latest[number] = min(entry.at - origin, following)
    bounds, lag = {}, 0.0
    for number, entry in case.lines:
        if number in stamps:
            lag = entry.at - origin - stamps[number]
        bounds[number] = Bounds(min(latest[number], entry.at - origin - lag), latest[number])
    decisions = [
        Recorded(found[number][0], found[number][1] - origin, number, *bounds[number])
        for number in sorted(firsts.values())
    ]
    return origin, decisions, bounds
