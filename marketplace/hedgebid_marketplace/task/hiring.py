"""Carrying out the plan: timed hires, and what providers and the consumer say about them."""

from hedgebid_broker.protocol.messages import (
    Award,
    Check,
    Decline,
    Failure,
    Result,
    Started,
    Stopped,
    Verdict,
)
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.state import HireState, Task


def adopt_plan(turn: StepContext, award: Award) -> None:
    task = turn.task
    task.award = award
    task.awarded_at = task.plan_origin = turn.now
    task.plan = [
        HireState(entry.provider, task.bids[entry.provider].instance, entry.start, entry.payment)
        for entry in award.plan
    ]
    for hire in task.plan:
        if task.bids[hire.provider].absent:
            hire.comeback = Countdown.start(task.rules.absence_grace, turn.now)
    turn.effects.store = True
    if task.plan:
        turn.report("planned", detail=", ".join(hire.provider for hire in task.plan)[:2000])
        advance(turn)
    planned = {hire.provider for hire in task.plan}
    eligible = task.eligible_bids()
    for name, bid in eligible.items():
        if name not in planned:
            turn.release(Address(name, bid.instance))
    turn.publish_minutes()
    if award.error:
        watchdog.end(turn, "failed", "solver_error")
    elif not task.plan:
        barred = eligible.keys() <= set(award.suspended)
        watchdog.end(turn, "unawarded", "suspended" if barred else "not_worth_it")


def advance(turn: StepContext) -> None:
    task = turn.task
    if task.having("answered"):
        return
    planned = task.having("planned")
    shifted = not task.having("running")
    if shifted and not planned:
        watchdog.end(turn, "failed", "all_failed")
        return
    if shifted:
        # The whole schedule moves, which leaves every hire probability as it was priced.
        task.plan_origin = min(task.plan_origin, turn.now - planned[0].start)
        task.hold_until = 0
    for hire in planned:
        due = due_at(task, hire)
        if due > turn.now and not (shifted and hire.start == planned[0].start):
            break
        hire.work, hire.pay, hire.hired_at = "running", "pending", turn.now
        hire.confirmation = Countdown.start(task.rules.confirm_timeout, turn.now)
        turn.effects.store = True
        turn.send_hire(hire, due)
        turn.report("hired", hire.provider)


def due_at(task: Task, hire: HireState) -> float:
    return max(task.plan_origin + hire.start, task.hold_until)


def hear_provider(
    turn: StepContext, hire: HireState, message: Started | Decline | Result | Failure | Stopped
) -> None:
    hire.comeback = None
    if isinstance(message, Stopped):
        _take_stop(turn, hire, message)
    elif isinstance(message, Decline):
        _take_decline(turn, hire, message.reason)
    else:
        was_paid = hire.pay == "paid"
        _confirm(turn, hire)
        if was_paid and isinstance(message, Started):
            turn.send_payment(hire)
        if hire.cancel_reason or hire.pay == "void":
            turn.send_cancel(hire)
        elif not isinstance(message, Started):
            _take_answer(turn, hire, message)


def take_verdict(turn: StepContext, verdict: Verdict) -> None:
    for hire in turn.task.having("answered"):
        if hire.provider != verdict.provider:
            continue
        if verdict.accept:
            watchdog.complete(turn, hire)
        else:
            watchdog.fail(turn, hire, "refused", verdict.detail or "the check refused the result")


def check_for(task: Task, hire: HireState) -> Check:
    assert hire.result is not None, "an answered hire keeps its result"
    return Check(task=task.request.task, provider=hire.provider, result=hire.result)


def _confirm(turn: StepContext, hire: HireState) -> None:
    if hire.pay != "pending":
        return
    hire.pay, hire.paid_at, hire.confirmation = "paid", turn.now, None
    turn.effects.store = True
    turn.effects.payments.append((hire.provider, hire.payment))
    turn.send_payment(hire)
    turn.report("paid", hire.provider)


def _take_stop(turn: StepContext, hire: HireState, stopped: Stopped) -> None:
    if hire.cancel_reason is None:
        return
    if stopped.started:
        _confirm(turn, hire)
    else:
        watchdog.void(turn, hire)
    if hire.stop:
        hire.stop = None
        turn.effects.store = True


def _take_decline(turn: StepContext, hire: HireState, reason: str | None) -> None:
    watchdog.void(turn, hire)
    if hire.work == "running" and hire.pay == "paid":
        watchdog.fail(turn, hire, "absent", "it restarted and lost the work")
    elif hire.work == "running":
        watchdog.fail(turn, hire, "declined", reason)


def _take_answer(turn: StepContext, hire: HireState, answer: Result | Failure) -> None:
    task = turn.task
    limit = task.rules.max_result
    if hire.work != "running":
        pass
    elif isinstance(answer, Failure):
        watchdog.fail(turn, hire, "failed", answer.error)
    elif answer.result.size > limit:
        error = f"its result has {answer.result.size} bytes, and the limit is {limit}"
        watchdog.fail(turn, hire, "failed", error)
    elif not answer.result.is_readable:
        watchdog.fail(turn, hire, "failed", "its result is not valid base64")
    else:
        hire.work, hire.result, hire.ended_at = "answered", answer.result, turn.now
        turn.effects.store = True
        turn.report("answered", hire.provider)
        if task.request.check_timeout is None:
            watchdog.complete(turn, hire)
        else:
            hire.verdict = Countdown.start(task.request.check_timeout, turn.now)
            turn.tell_consumer(check_for(task, hire))
    turn.release(hire.address)
