"""Adopting a round's plan, and making its hires as they fall due and find places."""

from collections.abc import Mapping

from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import bidding, watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.events import Solved
from hedgebid_marketplace.task.state import HireState, Offer, Task, Wait

_MOST_WAITS = 32


def wants_place(task: Task) -> bool:
    """Whether the dispatcher owes the task a round, or a place for a held hire."""
    if task.ending or task.bidding or task.having("answered", "streaming"):
        return False
    if task.award is None or task.reviewing or any(hire.held for hire in task.plan):
        return True
    return not task.having("planned", "running")


def take_round(ctx: StepContext, solved: Solved) -> None:
    """Put the round's plan in place of the hires that were still to come."""
    task, award = ctx.task, solved.award
    offers = task.eligible_bids() if solved.offers is None else solved.offers
    task.rounds += 1
    task.crowded |= bool(solved.full)
    task.left_out, task.reviewing = list(solved.full), False
    task.review_at = None if solved.review_after is None else ctx.now + solved.review_after
    ctx.effects.solve = True
    if solved.waited_for:
        note_wait(ctx, paused=solved.waited_for == "paused")
    others_may_come = solved.full or (task.uncalled and task.award is None)
    goes_on = task.having("planned", "running") or (others_may_come and not award.error)
    if goes_on and not award.plan:
        task.passed_over.update(offers)
        ctx.publish_minutes(award, solved.full)
        return
    if task.award is None:
        task.award, task.awarded_at = award, ctx.now
    _replace_plan(ctx, solved, offers)
    if award.plan:
        ctx.report("planned", detail=", ".join(entry.provider for entry in award.plan)[:2000])
        advance(ctx, in_turn=True)
    ctx.release_unplanned()
    ctx.publish_minutes(award, solved.full)
    if award.error:
        watchdog.end(ctx, "failed", "solver_error")
    elif not task.plan:
        barred = offers.keys() <= set(award.suspended)
        watchdog.end(ctx, "unawarded", "suspended" if barred else "not_worth_it")
    elif not award.plan:
        watchdog.end_with_no_hire_left(ctx)


def advance(ctx: StepContext, *, in_turn: bool = False) -> None:
    """Make the hires that are due. `in_turn`: the first need not yield to waiting tasks."""
    task = ctx.task
    if task.having("answered", "streaming"):
        return
    if task.review_at is not None and ctx.now >= task.review_at:
        task.review_at, task.reviewing = None, task.may_hire_more
        task.passed_over.clear()
        ctx.effects.solve = True
    planned = task.having("planned")
    shifted = not task.having("running")
    if shifted and not planned:
        if not (task.crowded and task.may_hire_more):
            watchdog.end_with_no_hire_left(ctx)
        return
    if shifted:
        # The whole schedule moves, which leaves every hire probability as it was priced.
        task.plan_origin = min(task.plan_origin, ctx.now - planned[0].start)
        task.hold_until = 0
    for hire in planned:
        due = due_at(task, hire)
        if due > ctx.now and not (shifted and hire.start == planned[0].start):
            break
        if hire.held:
            continue
        if ctx.market.has_place(task, hire.address, in_turn=in_turn):
            _hire(ctx, hire, due)
            in_turn = False
        else:
            hold(ctx, hire)
            ctx.publish_dispatch("held", hire.provider)


def due_at(task: Task, hire: HireState) -> float:
    return max(task.plan_origin + hire.start, task.hold_until)


def hold(ctx: StepContext, hire: HireState) -> None:
    """A due hire has no place, so it joins the line for one."""
    hire.held = ctx.task.crowded = ctx.effects.solve = True


def take_place(ctx: StepContext, provider: str) -> None:
    for hire in ctx.task.having("planned"):
        if hire.provider == provider and hire.held:
            note_wait(ctx)
            ctx.publish_dispatch("placed", provider)
            _hire(ctx, hire, ctx.now)
            ctx.effects.solve = True


def give_up(ctx: StepContext, provider: str) -> None:
    task = ctx.task
    for hire in task.having("running"):
        if hire.provider == provider:
            hire.work, hire.ended_at = "cancelled", ctx.now
            hire.error = "it had little chance left, and another task needed its place"
            task.crowded = ctx.effects.solve = True
            task.passed_over.clear()
            ctx.publish_dispatch("given_up", provider)
            watchdog.cancel(ctx, hire, "given_up")


def shed(ctx: StepContext, *, paused: bool) -> None:
    """Stop waiting for a place. Hires that run, or are not yet due, go on."""
    task = ctx.task
    note_wait(ctx, paused=paused)
    ctx.publish_dispatch("shed")
    task.reviewing, ctx.effects.solve = False, True
    for hire in task.having("planned"):
        if hire.held:
            watchdog.drop(ctx, hire)
    if not any(hire.hired_at is not None for hire in task.plan):
        watchdog.end(ctx, "unawarded", "paused" if paused else "busy")
    elif not task.having("planned", "running"):
        watchdog.end_with_no_hire_left(ctx)


def note_wait(ctx: StepContext, *, paused: bool = False) -> None:
    """Record the wait that ends now."""
    task = ctx.task
    began = task.wanting_since
    if began is not None and ctx.now > began and len(task.waits) < _MOST_WAITS:
        running = task.having("running")
        task.waits.append(
            Wait("paused" if paused else "backup_place" if running else "place", began, ctx.now)
        )
        task.wanting_since = ctx.now


def _replace_plan(ctx: StepContext, solved: Solved, offers: Mapping[str, Offer]) -> None:
    task = ctx.task
    task.plan_origin = ctx.now
    task.plan = [hire for hire in task.plan if hire.hired_at is not None]
    for entry in solved.award.plan:
        bid = _enter(ctx, entry.provider, offers[entry.provider])
        hire = HireState(entry.provider, bid.instance, entry.start, entry.payment)
        hire.bid, hire.round, hire.rivals = bid.cost, task.rounds, len(offers) - 1
        hire.counted = bid.places is not None
        if bid.absent:
            hire.comeback = Countdown.start(task.rules.absence_grace, ctx.now)
        task.plan.append(hire)
    ctx.effects.store = True


def _enter(ctx: StepContext, name: str, bid: Offer) -> Offer:
    """Make this the account's bid. It may be a spare, stand apart from the task, or have gone."""
    task = ctx.task
    if task.bids.get(name) is bid:
        return bid
    if bid.standing:  # The book's copy serves every task.
        bid = Offer.that_stands(bid.instance, bid.cost, bid.duration, bid.places)
    if name in task.bids:
        bidding.drop_bid(ctx, Address(name, bid.instance))
    if other := task.bids.get(name):
        task.spares.setdefault(name, []).append(other)
    task.bids[name] = bid
    return bid


def _hire(ctx: StepContext, hire: HireState, due: float) -> None:
    task = ctx.task
    hire.work, hire.pay, hire.hired_at, hire.held = "running", "pending", ctx.now, False
    hire.confirmation = Countdown.start(task.rules.confirm_timeout, ctx.now)
    if hire.counted:
        hire.attempt = task.attempts = task.attempts + 1
    ctx.effects.store = True
    ctx.send_hire(hire, due)
    ctx.report("hired", hire.provider)
