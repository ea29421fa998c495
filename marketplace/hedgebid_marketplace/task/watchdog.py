"""Ending hires and tasks: on a result, a failure, the deadline, or the consumer's word."""

from hedgebid_broker.protocol.messages import Status
from hedgebid_marketplace.task import paying
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.state import FAULTS, Ending, HireState, Wait, Work

# After this a provider hears its cancel only by asking, and it stops at the deadline anyway.
CANCEL_REPEATS_FOR = 30.0


def complete(ctx: StepContext, winner: HireState) -> None:
    """This hire's result is the task's."""
    winner.work, winner.verdict = "won", None
    end(ctx, "completed", winner=winner.provider)


def end(
    ctx: StepContext, status: Status, reason: str | None = None, winner: str | None = None
) -> None:
    """Fix the task's outcome, and let go of every hire and bid. Payments may still be open."""
    task = ctx.task
    task.ending = Ending(status, ctx.now, reason, winner)
    task.bidding = None
    task.payload = None
    ctx.effects.store = ctx.effects.ended = True
    stop_hiring(ctx, status)
    for hire in task.having("streaming"):
        hire.work = "cancelled"
        cancel(ctx, hire, status)
    for hire in task.having("answered"):
        hire.work, hire.verdict, hire.result = "unchecked", None, None
    ctx.release_unplanned()
    if task.award is None:
        ctx.publish_minutes()


def end_for_want_of_providers(ctx: StepContext) -> None:
    ruled_out = ctx.task.rules.ruled_out
    reason = "not_posted" if ruled_out == "posted" else "filtered" if ruled_out else "no_provider"
    end(ctx, "unawarded", reason)


def end_with_no_hire_left(ctx: StepContext) -> None:
    task = ctx.task
    if task.bad_request:
        end(ctx, "failed", "bad_request")
    elif task.having("cancelled") and not task.having(*FAULTS):
        end(ctx, "expired", "deadline")  # Its hires were given up for being too slow.
    else:
        end(ctx, "failed", "all_failed")


def meet_deadline(ctx: StepContext) -> None:
    """End the task with the reason that fits what it was waiting for."""
    task = ctx.task
    if task.stream:
        return  # The deadline was for the first chunk.
    if task.having("answered"):
        # A result that came in time still gets its verdict, which has its own limit.
        stop_hiring(ctx, "expired")
    elif task.bidding and task.bidding.busy:
        task.waits.append(Wait("place", 0, ctx.now))
        end(ctx, "unawarded", "busy")
    elif task.award is None and task.uncalled:
        task.waits.append(Wait("place", task.wanting_since or 0, ctx.now))
        end(ctx, "unawarded", "busy")
    elif task.bidding and not (task.bids or task.passes or task.rules.expected):
        end_for_want_of_providers(ctx)
    else:
        end(ctx, "expired", "deadline")


def stop_hiring(ctx: StepContext, reason: str) -> None:
    """Cancel the running hires, and drop the planned ones."""
    for hire in ctx.task.having("running"):
        hire.work, hire.ended_at = "cancelled", ctx.now
        cancel(ctx, hire, reason)
    drop_plan(ctx)


def drop_plan(ctx: StepContext) -> None:
    task = ctx.task
    task.review_at, task.reviewing = None, False
    for hire in task.having("planned"):
        drop(ctx, hire)


def cancel(ctx: StepContext, hire: HireState, reason: str) -> None:
    """Tell a hire to stop, until it answers. The caller has set its `work`."""
    hire.cancel_reason, hire.comeback = reason, None
    hire.stop = Countdown.start(CANCEL_REPEATS_FOR, ctx.now)
    paying.await_charge(ctx, hire)
    ctx.effects.store = True
    ctx.send_cancel(hire, due=ctx.now)
    ctx.report("cancelled", hire.provider, reason)


def drop(ctx: StepContext, hire: HireState) -> None:
    """Take a hire that was never made out of the plan."""
    hire.work, hire.comeback, hire.held = "dropped", None, False
    ctx.effects.store = ctx.effects.solve = True
    ctx.release_bid(hire.address)


def fail(ctx: StepContext, hire: HireState, work: Work, error: str | None) -> None:
    """End one hire without a result. The task goes on if it has others."""
    hire.work, hire.error, hire.result, hire.verdict = work, error, None, None
    if hire.ended_at is None:
        hire.ended_at = ctx.now
    ctx.task.passed_over.clear()
    ctx.effects.store = ctx.effects.solve = True
    ctx.report("failed", hire.provider, error or work)
