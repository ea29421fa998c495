"""Repeating what has gone unanswered, and giving up in the end."""

from hedgebid_marketplace.task import watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.hiring import check_for
from hedgebid_marketplace.task.state import HireState


def remind(turn: StepContext, hire: HireState) -> None:
    now = turn.now
    repeat = False
    if hire.verdict and now >= hire.verdict.due:
        if hire.verdict.wait_again(now):
            turn.tell_consumer(check_for(turn.task, hire))
        else:
            watchdog.fail(turn, hire, "unchecked", "the check gave no verdict in time")
    if hire.stop and now >= hire.stop.due:
        repeat = hire.stop.wait_again(now)
        if not repeat:
            hire.stop = None
            turn.effects.store = True
    if hire.confirmation and now >= hire.confirmation.due:
        repeat = hire.confirmation.wait_again(now)
        if not repeat:
            _give_up_on_confirmation(turn, hire)
    if hire.comeback and now >= hire.comeback.due:
        repeat = hire.comeback.wait_again(now)
        if not repeat:
            _give_up_on_comeback(turn, hire)
    if repeat:
        _repeat(turn, hire)


def start_afresh(turn: StepContext, hire: HireState) -> None:
    """Time in which the market was down counts against nobody."""
    task, now = turn.task, turn.now
    if hire.confirmation:
        hire.confirmation = Countdown.start(task.rules.confirm_timeout, now)
    if hire.stop:
        hire.stop = Countdown.start(watchdog.CANCEL_REPEATS_FOR, now)
    if hire.verdict and task.request.check_timeout:
        hire.verdict = Countdown.start(task.request.check_timeout, now)
        turn.tell_consumer(check_for(task, hire))
    if hire.work == "running" or hire.comeback:
        # Its will may have gone unheard.
        hire.comeback = Countdown.start(task.rules.confirm_timeout, now)
    if hire.confirmation or hire.stop:
        _repeat(turn, hire)


def _repeat(turn: StepContext, hire: HireState) -> None:
    if hire.cancel_reason:
        turn.send_cancel(hire)
    elif hire.work == "running":
        turn.send_hire(hire)


def _give_up_on_confirmation(turn: StepContext, hire: HireState) -> None:
    watchdog.void(turn, hire)
    if hire.work != "absent":
        limit = turn.task.rules.confirm_timeout
        watchdog.fail(turn, hire, "unconfirmed", f"it did not confirm its hire in {limit:g} s")
    watchdog.cancel(turn, hire, "unconfirmed")


def _give_up_on_comeback(turn: StepContext, hire: HireState) -> None:
    if hire.work == "planned":
        watchdog.drop(turn, hire)
    else:
        watchdog.fail(turn, hire, "absent", "it lost its connection")
        watchdog.cancel(turn, hire, "absent")
