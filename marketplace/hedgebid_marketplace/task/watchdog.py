"""Ending hires and tasks: on a result, a failure, the deadline, or the consumer's word."""

from hedgebid_broker.protocol.messages import Status
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.state import Ending, HireState, Work

# After this a provider hears its cancel only by asking, and it stops at the deadline anyway.
CANCEL_REPEATS_FOR = 30.0


def complete(turn: StepContext, winner: HireState) -> None:
    winner.work, winner.verdict = "won", None
    end(turn, "completed", winner=winner.provider)


def end(
    turn: StepContext, status: Status, reason: str | None = None, winner: str | None = None
) -> None:
    task = turn.task
    task.ending = Ending(status, turn.now, reason, winner)
    task.bidding = None
    task.payload = None
    turn.effects.store = turn.effects.ended = True
    stop_hiring(turn, status)
    for hire in task.having("answered"):
        hire.work, hire.verdict, hire.result = "unchecked", None, None
    if task.award is None:
        for name, bid in task.eligible_bids().items():
            turn.release(Address(name, bid.instance))
        turn.publish_minutes()


def meet_deadline(turn: StepContext) -> None:
    task = turn.task
    if task.having("answered"):
        # A result that came in time still gets its verdict, which has its own limit.
        stop_hiring(turn, "expired")
    elif task.bidding and task.bidding.busy:
        end(turn, "unawarded", "busy")
    elif task.bidding and not (task.bids or task.passes or task.rules.expected):
        end(turn, "unawarded", "no_provider")
    else:
        end(turn, "expired", "deadline")


def stop_hiring(turn: StepContext, reason: str) -> None:
    for hire in turn.task.having("running"):
        hire.work, hire.ended_at = "cancelled", turn.now
        cancel(turn, hire, reason)
    for hire in turn.task.having("planned"):
        drop(turn, hire)


def cancel(turn: StepContext, hire: HireState, reason: str) -> None:
    hire.cancel_reason, hire.comeback = reason, None
    hire.stop = Countdown.start(CANCEL_REPEATS_FOR, turn.now)
    turn.effects.store = True
    turn.send_cancel(hire, due=turn.now)
    turn.report("cancelled", hire.provider, reason)


def drop(turn: StepContext, hire: HireState) -> None:
    hire.work, hire.comeback = "dropped", None
    turn.effects.store = True
    turn.release(hire.address)


def fail(turn: StepContext, hire: HireState, work: Work, error: str | None) -> None:
    hire.work, hire.error, hire.result, hire.verdict = work, error, None, None
    if hire.ended_at is None:
        hire.ended_at = turn.now
    turn.effects.store = True
    turn.report("failed", hire.provider, error or work)


def void(turn: StepContext, hire: HireState) -> None:
    if hire.pay == "pending":
        hire.pay, hire.confirmation = "void", None
        turn.effects.store = True
