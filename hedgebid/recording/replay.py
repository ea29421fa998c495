"""Replaying a recording: one finding for each task."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from hedgebid.recording.cases import Case, cases_in
from hedgebid.recording.course import Difference, Unfinished
from hedgebid.recording.decisions import Decision
from hedgebid.recording.files import Gap
from hedgebid.recording.script import NotReplayable, Script, scripts_for
from hedgebid.recording.search import Search
from hedgebid.testing.entries import Entry
from hedgebid_broker.messages import Bid
from hedgebid_broker.money import as_amount, millionths_up
from hedgebid_marketplace.task import Heard

TOLERANCE = 0.5


@dataclass(frozen=True)
class Finding:
    task: str
    verdict: Literal["same", "different", "partial", "skipped"]
    detail: str | None = None
    line: int | None = None
    recorded: str | None = None
    replayed: str | None = None


def replay(
    items: Iterable[tuple[int, Entry | Gap]], *, tolerance: float = TOLERANCE
) -> Iterator[Finding]:
    return (judge(case, tolerance) for case in cases_in(items))


def judge(case: Case, tolerance: float) -> Finding:
    try:
        scripts = scripts_for(case, tolerance)
    except NotReplayable as cause:
        return Finding(case.key, "skipped", str(cause))
    if underpaid := _underpaid(scripts[0]):
        return Finding(case.key, "different", underpaid)
    failures = []
    unfinished = Finding(case.key, "partial", "the same until the recording ends or has a gap")
    for script in scripts:
        try:
            difference = Search(script, tolerance).run()
        except Unfinished:
            return unfinished
        if difference is None:
            return Finding(case.key, "same") if script.settled else unfinished
        failures.append((difference, script))
    return _describe(case.key, *max(failures, key=lambda each: each[0].matched), tolerance)


def _underpaid(script: Script) -> str | None:
    """The plan is taken as recorded and not solved again, but this much can be known of it."""
    bids: dict[str, list[int]] = {}
    for each in script.inputs:
        if isinstance(each.event, Heard) and isinstance(each.event.message, Bid):
            cost = millionths_up(each.event.message.cost)
            bids.setdefault(each.event.sender.name, []).append(cost)
    for hire in script.minutes.award.plan if script.minutes.award else ():
        if hire.provider not in bids:
            return f"the plan hires {hire.provider}, who did not bid"
        if hire.payment < (bid := min(bids[hire.provider])):
            paid = as_amount(hire.payment)
            return f"the plan pays {hire.provider} {paid}, less than its bid of {as_amount(bid)}"
    return None


def _describe(key: str, difference: Difference, script: Script, tolerance: float) -> Finding:
    _, recorded, replayed, at = difference
    was, detail, conflict = "nothing more", "the decisions differ", False
    if recorded:
        stamp = recorded.decision.stamp
        was = f"{recorded.decision} at {recorded.seen if stamp is None else stamp:.3f} s"
        if isinstance(replayed, Decision) and replayed.same_as(recorded.decision):
            detail = "the same decision is made at another time"
        elif isinstance(replayed, Decision) and replayed.kind in ("hire", "payment"):
            conflict = replayed[:2] == recorded.decision[:2]
    before = recorded.seen + tolerance if recorded else script.until
    if not conflict and any(at <= before for at in script.roll_calls):
        # A crash between storing a decision and sending it leaves no trace on the wire.
        detail = "the same until an auctioneer restarted or reconnected, and unclear after that"
        return Finding(key, "partial", detail, recorded.line if recorded else None)
    would = f"{replayed} at {at:.3f} s" if replayed else "nothing more"
    return Finding(key, "different", detail, recorded.line if recorded else None, was, would)
