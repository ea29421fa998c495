"""Repeating what has gone unanswered, and giving up in the end."""

from hedgebid_marketplace.task import paying, watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.hiring import check_for
from hedgebid_marketplace.task.state import HireState


def remind(ctx: StepContext, hire: HireState) -> None:
    """Repeat what this hire has left unanswered, or give up on it once its time is over."""
    now = ctx.now
    repeat = False
    if hire.verdict and now >= hire.verdict.due:
        if hire.verdict.wait_again(now):
            ctx.tell_consumer(check_for(ctx.task, hire))
        else:
            watchdog.fail(ctx, hire, "unchecked", "the check gave no verdict in time")
    if hire.stop and now >= hire.stop.due:
        repeat = hire.stop.wait_again(now)
        if not repeat:
            hire.stop = None
            ctx.effects.store = True
    if hire.metering and now >= hire.metering.due:
        repeat = hire.metering.wait_again(now)
        if not repeat:
            paying.close_meter(ctx, hire)
    if hire.confirmation and now >= hire.confirmation.due:
        repeat = hire.confirmation.wait_again(now)
        if not repeat:
            _give_up_on_confirmation(ctx, hire)
    if hire.comeback and now >= hire.comeback.due:
        repeat = hire.comeback.wait_again(now)
        if not repeat:
            _give_up_on_comeback(ctx, hire)
    if repeat:
        _repeat(ctx, hire)


def start_afresh(ctx: StepContext, hire: HireState) -> None:
    """Time in which the market was down counts against nobody."""
    task, now = ctx.task, ctx.now
    if hire.confirmation:
        hire.confirmation = Countdown.start(task.rules.confirm_timeout, now)
    if hire.stop:
        hire.stop = Countdown.start(watchdog.CANCEL_REPEATS_FOR, now)
    if hire.verdict and task.request.check_timeout:
        hire.verdict = Countdown.start(task.request.check_timeout, now)
        ctx.tell_consumer(check_for(task, hire))
    if hire.metering:
        hire.metering = Countdown.start(task.rules.confirm_timeout, now)
    if hire.work in ("running", "streaming") or hire.comeback:
        # Its will may have gone unheard.
        hire.comeback = Countdown.start(task.rules.confirm_timeout, now)
    if hire.confirmation or hire.stop or hire.metering:
        _repeat(ctx, hire)


def abandon(ctx: StepContext) -> None:
    """After an error in a step: end the task, and wait for nothing that could fail again."""
    task = ctx.task
    if task.ending is None:
        watchdog.end(ctx, "failed", "internal_error")
    for hire in task.plan:
        paying.void(ctx, hire)
        paying.close_meter(ctx, hire)
        hire.confirmation = hire.comeback = hire.verdict = hire.stop = None
    task.disturbed = ctx.effects.store = True


def _repeat(ctx: StepContext, hire: HireState) -> None:
    if hire.cancel_reason:
        ctx.send_cancel(hire)
    elif hire.work in ("running", "streaming"):
        ctx.send_hire(hire)


def _give_up_on_confirmation(ctx: StepContext, hire: HireState) -> None:
    paying.void(ctx, hire)
    if (bid := ctx.task.bid_of(hire.address)) and bid.standing:
        ctx.effects.silent.append(hire.address)
    if hire.work != "absent":
        limit = ctx.task.rules.confirm_timeout
        watchdog.fail(ctx, hire, "unconfirmed", f"it did not confirm its hire in {limit:g} s")
    watchdog.cancel(ctx, hire, "unconfirmed")


def _give_up_on_comeback(ctx: StepContext, hire: HireState) -> None:
    if hire.work == "planned":
        watchdog.drop(ctx, hire)
    else:
        watchdog.fail(ctx, hire, "absent", "it lost its connection")
        watchdog.cancel(ctx, hire, "absent")
