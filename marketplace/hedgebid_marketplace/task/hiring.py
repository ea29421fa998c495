"""What a hired provider says about its work, and what the consumer says about its result."""

from hedgebid_broker.protocol.messages import (
    Bid,
    Cancel,
    Charge,
    Check,
    Chunks,
    Decline,
    Failure,
    Message,
    ProgressReport,
    Release,
    Result,
    Started,
    Stopped,
    Verdict,
)
from hedgebid_broker.protocol.payload import is_json
from hedgebid_marketplace.task import bidding, paying, planning, streaming, watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.state import HireState, Task

_BLAMELESS = ("busy", "stale", "lapsed")


def hear_provider(
    ctx: StepContext,
    hire: HireState,
    message: Started | Decline | Result | Failure | Stopped | Charge | Chunks | ProgressReport,
) -> None:
    """Take in a message from a provider that has been hired."""
    if isinstance(message, Decline) and message.attempt not in (None, hire.attempt):
        return  # It answers an earlier attempt.
    hire.comeback = None
    if isinstance(message, Stopped):
        _take_stop(ctx, hire, message)
    elif isinstance(message, Decline):
        _take_decline(ctx, hire, message)
    elif isinstance(message, ProgressReport):
        if hire.work in ("running", "streaming"):
            ctx.report("reported", hire.provider, progress=message.progress)
    else:
        _take_payment_claim(ctx, hire, message)
        if hire.cancel_reason or hire.pay == "void":
            ctx.send_cancel(hire)
        elif isinstance(message, Chunks):
            streaming.take_chunks(ctx, hire, message)
        elif isinstance(message, Result | Failure):
            _take_answer(ctx, hire, message)


def answer_unknown_hire(message: Message, skill: str, epoch: int) -> Cancel | Release | None:
    """What makes a provider that holds no hire stop asking."""
    if isinstance(message, Bid):
        return Release(task=message.task, skill=skill, epoch=epoch)
    if isinstance(message, Started | Result | Failure | Charge | Chunks):
        return Cancel(task=message.task, skill=skill, epoch=epoch, reason="unknown", void=True)
    return None


def take_verdict(ctx: StepContext, verdict: Verdict) -> None:
    """The consumer's check makes an answered hire the winner, or a failure."""
    for hire in ctx.task.having("answered"):
        if hire.provider != verdict.provider:
            continue
        if verdict.accept:
            watchdog.complete(ctx, hire)
        else:
            watchdog.fail(ctx, hire, "refused", verdict.detail or "the check refused the result")


def check_for(task: Task, hire: HireState) -> Check:
    assert hire.result is not None, "an answered hire keeps its result"
    return Check(task=task.request.task, provider=hire.provider, result=hire.result)


def _take_payment_claim(
    ctx: StepContext, hire: HireState, message: Started | Result | Failure | Charge | Chunks
) -> None:
    """Each of these shows that the work began."""
    was_paid, cost = hire.pay == "paid", hire.cost
    if isinstance(message, Result | Failure):
        unpaid = isinstance(message, Failure) and message.bad_request
        paying.lower(ctx, hire, 0 if unpaid else message.charge)
        paying.confirm(ctx, hire, metered=False)
        paying.close_meter(ctx, hire)
        return
    if isinstance(message, Charge):
        paying.lower(ctx, hire, message.charge)
    # Without its `started`, it is not known that no charge will come.
    paying.confirm(ctx, hire, metered=message.metered if isinstance(message, Started) else True)
    if was_paid and cost == hire.cost and not isinstance(message, Chunks):
        ctx.send_payment(hire)


def _take_stop(ctx: StepContext, hire: HireState, stopped: Stopped) -> None:
    if hire.cancel_reason is None:
        return
    if stopped.started:
        paying.lower(ctx, hire, stopped.charge)
        paying.confirm(ctx, hire, metered=stopped.metered)
    else:
        paying.void(ctx, hire)
    if not stopped.metered:
        paying.close_meter(ctx, hire)
    if hire.stop:
        hire.stop = None
        ctx.effects.store = True


def _take_decline(ctx: StepContext, hire: HireState, decline: Decline) -> None:
    working = hire.work in ("running", "streaming")
    if hire.counted and decline.cause in _BLAMELESS and hire.pay == "pending":
        ctx.effects.turned_down.append((hire.address, decline.cause))
        if working:
            _take_back(ctx, hire, decline.cause)
            return
    paying.void(ctx, hire)
    if working and hire.pay == "paid":
        paying.close_meter(ctx, hire)
        watchdog.fail(ctx, hire, "absent", "it restarted and lost the work")
    elif working:
        # Agents without `cause` begin their reason with these words.
        misfit = (decline.reason or "").startswith("the payload")
        hire.rejected = decline.cause == "payload" or misfit
        watchdog.fail(ctx, hire, "declined", decline.reason)


def _take_back(ctx: StepContext, hire: HireState, cause: str) -> None:
    """The hire is as if never made: unpaid, and on nobody's record."""
    task = ctx.task
    hire.work, hire.pay, hire.hired_at, hire.confirmation = "planned", "none", None, None
    planning.hold(ctx, hire)
    ctx.effects.store = True
    if cause != "busy":
        task.plan.remove(hire)
        bidding.drop_bid(ctx, hire.address)


def _take_answer(ctx: StepContext, hire: HireState, answer: Result | Failure) -> None:
    task = ctx.task
    limit = task.rules.max_result
    if hire.work not in ("running", "streaming"):
        pass
    elif isinstance(answer, Failure):
        hire.rejected = answer.bad_request
        watchdog.fail(ctx, hire, "failed", answer.error)
        if answer.bad_request:
            watchdog.drop_plan(ctx)
    elif task.stream and answer.chunks is not None and answer.chunks >= task.stream.sent:
        task.stream.sent = answer.chunks
        watchdog.complete(ctx, hire)
    elif task.stream or answer.chunks:
        watchdog.fail(ctx, hire, "failed", "its result does not match the chunks that it sent")
    elif answer.result.size > limit:
        error = f"its result has {answer.result.size} bytes, and the limit is {limit}"
        watchdog.fail(ctx, hire, "failed", error)
    elif not answer.result.is_readable:
        watchdog.fail(ctx, hire, "failed", "its result is not valid base64")
    elif answer.result.type == "json" and not is_json(answer.result.data):
        watchdog.fail(ctx, hire, "failed", "its result is marked as JSON, but is not")
    else:
        hire.work, hire.result, hire.ended_at = "answered", answer.result, ctx.now
        ctx.effects.store = True
        ctx.effects.results.append((hire.provider, answer.result))
        ctx.report("answered", hire.provider)
        if task.request.check_timeout is None:
            watchdog.complete(ctx, hire)
        else:
            hire.verdict = Countdown.start(task.request.check_timeout, ctx.now)
            ctx.tell_consumer(check_for(task, hire))
    ctx.release(hire.address)
