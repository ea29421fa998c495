"""A hire is paid once it is confirmed, and a metered one may then lower what it costs."""

from hedgebid_broker.protocol.money import millionths_up
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.state import HireState


def confirm(ctx: StepContext, hire: HireState, *, metered: bool) -> None:
    """Pay a hire, once, now that its work is known to have begun."""
    if hire.pay != "pending":
        return
    # Only the confirming message opens the meter, so a late copy cannot open it again.
    hire.pay, hire.paid_at, hire.confirmation, hire.metered = "paid", ctx.now, None, metered
    if hire.cancel_reason:
        await_charge(ctx, hire)
    ctx.effects.store = True
    ctx.effects.payments.append((hire.provider, hire.cost))
    ctx.send_payment(hire)
    ctx.report("paid", hire.provider)


def lower(ctx: StepContext, hire: HireState, charge: float | None) -> None:
    """The lowest charge counts, whatever the order of arrival. A settled amount never changes."""
    if charge is None or ctx.task.settled or hire.pay == "void":
        return
    saving = hire.cost - millionths_up(charge)
    if saving <= 0:
        return
    hire.charge = hire.cost - saving
    ctx.effects.store = True
    if hire.pay == "paid":
        hire.refunds += 1
        ctx.effects.refunds.append((hire.provider, saving, hire.refunds))
        ctx.send_payment(hire)


def await_charge(ctx: StepContext, hire: HireState) -> None:
    """A cancelled hire gets a limited time to say what it used."""
    if hire.metered and hire.metering is None:
        hire.metering = Countdown.start(ctx.task.rules.confirm_timeout, ctx.now)


def close_meter(ctx: StepContext, hire: HireState) -> None:
    """No charge will come any more, so the hire no longer keeps the task from settling."""
    if hire.metered:
        hire.metered, hire.metering = False, None
        ctx.effects.store = True


def void(ctx: StepContext, hire: HireState) -> None:
    """A hire that never began is not paid. One that was paid stays so."""
    if hire.pay == "pending":
        hire.pay, hire.confirmation = "void", None
        ctx.effects.store = True
