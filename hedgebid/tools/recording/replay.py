"""Replaying one task of a recording, and saying what was found."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from hedgebid.tools.recording.cases import Case
from hedgebid.tools.recording.decisions import Decision, Recorded
from hedgebid.tools.recording.replay_run import Divergence, run
from hedgebid.tools.recording.script import NotReplayable, ReplayScript, scripts_for
from hedgebid.tools.recording.search import lag, search
from hedgebid_broker.protocol.messages import AuctionRecord, Bid
from hedgebid_broker.protocol.money import as_amount, millionths_up
from hedgebid_marketplace.task import Received

Verdict: TypeAlias = Literal["same", "late", "different", "partial", "skipped"]

_TRIES = 150
# A false alarm is the worst mistake, so the search starts afresh this often before it gives up.
_ROUNDS = 8
_HASTY_ROUNDS = 2


@dataclass(frozen=True)
class ReplayFinding:
    """The verdict on one task, with the first difference if there is one."""

    task: str
    verdict: Verdict
    detail: str | None = None
    line: int | None = None
    recorded: str | None = None
    replayed: str | None = None


def judge(case: Case, tolerance: float, *, hasty: bool = False) -> ReplayFinding:
    """Replay one task. `hasty` cuts short the search for a timing that explains it."""
    try:
        scripts = scripts_for(case, tolerance)
    except NotReplayable as cause:
        return ReplayFinding(case.key, "skipped", str(cause))
    if underpaid := _underpaid(scripts[0]):
        return ReplayFinding(case.key, "different", underpaid)
    same = ReplayFinding(case.key, "same")
    if case.receipt_at is None:
        same = ReplayFinding(case.key, "partial", "the same until the recording ends or has a gap")
    attempts = []
    for script in scripts:
        attempts.append(search(script, tolerance, _TRIES))
        if attempts[-1].trial.difference is None:
            return same
    furthest = max(attempts, key=lambda each: each.score)
    first = furthest.trial.difference
    assert first is not None
    if all(_contradicts(scripts[0], attempt.trial.difference) for attempt in attempts):
        return _finding(case, "different", "the decisions differ", first)
    if _follows_restart(scripts[0], first):
        return _restarted(case, first)
    for seed in range(1, (_HASTY_ROUNDS if hasty else _ROUNDS) + 1):
        for script in scripts:
            attempt = search(script, math.inf, _TRIES * seed // 2, seed)
            if attempt.trial.difference is None:
                punctual = not run(script, attempt.timing, tolerance).difference
                if punctual and lag(script, attempt.timing) <= tolerance:
                    return same
                detail = (
                    f"the same only if the auctioneer was over {tolerance:g} s behind, "
                    "or missed a message"
                )
                return _finding(case, "late", detail, first)
            if _follows_restart(script, attempt.trial.difference):
                return _restarted(case, attempt.trial.difference)
            furthest = max(furthest, attempt, key=lambda each: each.score)
    return _finding(case, "different", "the decisions differ", furthest.trial.difference or first)


def _underpaid(script: ReplayScript) -> str | None:
    """The plan is taken as recorded and not solved again, but this much can be known of it."""
    bids: dict[str, list[int]] = {}
    for each in script.inputs:
        if isinstance(each.event, Received) and isinstance(each.event.message, Bid):
            cost = millionths_up(each.event.message.cost)
            bids.setdefault(each.event.sender.name, []).append(cost)
    for _, _, minutes in script.dispatch.orders:
        if not (isinstance(minutes, AuctionRecord) and minutes.award):
            continue
        costs = bids | {offer.provider: [offer.cost] for offer in minutes.standing}
        for hire in minutes.award.plan:
            if hire.provider not in costs:
                return f"the plan hires {hire.provider}, who did not bid"
            if hire.payment < (bid := min(costs[hire.provider])):
                paid, asked = as_amount(hire.payment), as_amount(bid)
                return f"the plan pays {hire.provider} {paid}, less than its bid of {asked}"
    return None


def _contradicts(script: ReplayScript, difference: Divergence | None) -> bool:
    match difference:
        case Divergence(Recorded(recorded), Decision() as replayed):
            # A payment shows the charges heard so far, which is a matter of timing.
            charged = any(_is_charge(each.event) for each in script.inputs)
            return replayed.contradicts(recorded) and not (charged and recorded.kind == "payment")
    return False


def _is_charge(event: object) -> bool:
    message = getattr(event, "message", None)
    return getattr(message, "charge", None) is not None or getattr(message, "bad_request", False)


def _follows_restart(script: ReplayScript, difference: Divergence) -> bool:
    """A crash leaves no trace on the wire of what was stored and not sent, or sent and missed."""
    if _contradicts(script, difference):
        return False
    recorded = difference.recorded
    before = recorded.seen + script.tolerance if recorded else script.until
    return any(at <= before for at in script.roll_calls)


def _restarted(case: Case, difference: Divergence) -> ReplayFinding:
    detail = "the same until an auctioneer restarted or reconnected, and not checked after that"
    return ReplayFinding(
        case.key, "partial", detail, difference.recorded and difference.recorded.line
    )


def _finding(case: Case, verdict: Verdict, detail: str, difference: Divergence) -> ReplayFinding:
    recorded, replayed, at = difference
    was = f"{recorded.decision} at {recorded.time:.3f} s" if recorded else "nothing more"
    would = f"{replayed} at {at:.3f} s" if replayed else "nothing more"
    return ReplayFinding(case.key, verdict, detail, recorded and recorded.line, was, would)
