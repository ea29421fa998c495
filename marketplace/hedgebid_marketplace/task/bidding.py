"""From the call for bids to the close of bidding, and the bids that come or go after it."""

from collections.abc import Iterable
from zlib import crc32

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Bid, Pass
from hedgebid_broker.protocol.money import millionths_up
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.events import Send
from hedgebid_marketplace.task.state import Bidding, Offer, Wait

_FAIR_WINDOW = 0.1  # missing a shorter one is no sign that a provider is gone


def open_bidding(ctx: StepContext, patience: float, awaited: Iterable[Address]) -> None:
    """Call for bids. With no answer at all, the call is repeated for `patience` seconds."""
    task = ctx.task
    task.bidding = Bidding(
        closes_at=ctx.now,
        repeat_at=ctx.now,
        patient_until=ctx.now + patience,
        waiting={provider for provider in awaited if task.bid_of(provider) is None},
    )
    _open_window(ctx, task.bidding)


def reopen(ctx: StepContext) -> None:
    """Those that the task waited for have gone, but may only be restarting."""
    task = ctx.task
    for provider in [provider for provider, bid in task.offers() if bid.absent or bid.standing]:
        drop_bid(ctx, provider)
    task.passes.clear()
    task.passed_over.clear()
    ctx.publish_dispatch("deserted")
    open_bidding(ctx, max(task.rules.patience, task.rules.confirm_timeout), ())


def take_bid(ctx: StepContext, sender: Address, bid: Bid) -> None:
    """Only a process's first bid counts, so a copy or a second thought changes nothing."""
    task = ctx.task
    known = task.bid_of(sender)
    if task.bidding:
        forget(task.bidding, sender)
    elif known or not _takes_late_bid(ctx, sender, bid):
        _answer_late_bid(ctx, sender, known)
        return
    else:
        task.uncalled.discard(sender)
        ctx.effects.solve = True
    if known is None:
        cost = millionths_up(bid.cost)
        known = Offer(sender.instance, cost, bid.duration, ctx.now, places=bid.places)
        _keep(ctx, sender.name, known)
    if task.bid_of(sender) is None or known.cost > task.rules.max_price:
        ctx.release(sender)


def take_pass(ctx: StepContext, sender: Address, message: Pass) -> None:
    task = ctx.task
    if task.bidding:
        forget(task.bidding, sender)
        task.passes.add(sender.name)
        if message.busy:
            task.bidding.busy.add(sender)
    elif sender in task.uncalled and message.busy:
        ctx.effects.parked = task.award is None
    elif sender in task.uncalled:
        task.uncalled.remove(sender)
        ctx.effects.solve = True


def forget(bidding: Bidding, provider: Address) -> None:
    """Stop waiting for this provider's answer."""
    bidding.waiting.discard(provider)
    bidding.busy.discard(provider)


def drop_bid(ctx: StepContext, provider: Address) -> None:
    task, name = ctx.task, provider.name
    if (bid := task.bid_of(provider)) is None:
        return
    rest = [each for each in (task.bids[name], *task.spares.pop(name, ())) if each is not bid]
    if rest:
        task.bids[name] = rest[0]
    else:
        del task.bids[name]
    if rest[1:]:
        task.spares[name] = rest[1:]
    ctx.effects.solve = task.bidding is None


def recall(ctx: StepContext) -> None:
    """Call the providers again that were full."""
    task = ctx.task
    if task.bidding is None:
        call_late(ctx, sorted(task.uncalled) if task.wanting_since is not None else ())
    elif task.bidding.parked:
        task.bidding.parked, task.bidding.recalled = False, True
        task.bidding.waiting = set(task.bidding.busy)
        _open_window(ctx, task.bidding)


def call_late(ctx: StepContext, providers: Iterable[Address]) -> None:
    """Ask providers that missed the bidding, for a task that still waits for a place."""
    for provider in providers:
        ctx.task.uncalled.add(provider)
        ctx.tell(provider, ctx.call(ctx.task.rules.window))


def advance(ctx: StepContext, bidding: Bidding) -> None:
    """Close the bidding, repeat the call, or end the task for want of bids."""
    task, rules = ctx.task, ctx.task.rules
    timed_out = ctx.now >= bidding.closes_at
    if bidding.waiting and not (timed_out or bidding.parked):
        _repeat_call_if_due(ctx, bidding)
        return
    standing = ctx.market.standing_bids(task)
    # With nobody known, the whole window is left to providers that have yet to say hello.
    anyone_known = rules.expected or rules.direct or bidding.recalled or standing != "none"
    if not (anyone_known or timed_out or bidding.parked):
        _repeat_call_if_due(ctx, bidding)
        return
    if rules.window >= _FAIR_WINDOW:
        ctx.effects.silent.extend(sorted(bidding.waiting))
    if standing == "some" or any(task.offers()):
        _close(ctx, bidding)
    elif bidding.busy or ctx.now < bidding.hopeful_until:
        ctx.effects.parked = not bidding.parked
        bidding.parked = True
        bidding.waiting.clear()
    elif task.bids or standing == "too_dear":
        by_budget = rules.budget == rules.max_price
        watchdog.end(ctx, "unawarded", "over_budget" if by_budget else "not_worth_it")
    elif task.passes:
        watchdog.end(ctx, "unawarded", "all_passed")
    elif ctx.now >= bidding.patient_until:
        watchdog.end_for_want_of_providers(ctx)
    elif timed_out or bidding.parked:
        bidding.parked = False
        _open_window(ctx, bidding)
    else:
        _repeat_call_if_due(ctx, bidding)


def _close(ctx: StepContext, bidding: Bidding) -> None:
    task = ctx.task
    began = task.waits[-1].ended if task.waits else 0.0
    if task.rules.expected or bidding.recalled:
        task.waits.append(Wait("place" if bidding.recalled else "bids", began, ctx.now))
    task.bidding, task.uncalled = None, bidding.busy
    ctx.effects.parked = bool(bidding.busy)


def _keep(ctx: StepContext, name: str, offer: Offer) -> None:
    """An account has one bid in an auction, so that it is never its own rival."""
    task = ctx.task
    held = task.bids.setdefault(name, offer)
    if held is offer:
        return
    other = offer
    # Once bidding has closed, a plan may be under way that counts on the place a bid promised.
    replaceable = task.award is None and (task.bidding or held.places)
    if replaceable and _rank(ctx, offer) < _rank(ctx, held):
        task.bids[name], other = offer, held
    if other.places:
        task.spares.setdefault(name, []).append(other)
    elif other is held:
        ctx.release(Address(name, held.instance))


def _takes_late_bid(ctx: StepContext, sender: Address, bid: Bid) -> bool:
    task = ctx.task
    if task.ending or task.stream or any(hire.provider == sender.name for hire in task.plan):
        return False
    if bid.places:
        return task.award is None or task.crowded
    # This bid holds a place, so it is taken only if it can be used at once.
    return task.award is None and sender in task.uncalled


def _answer_late_bid(ctx: StepContext, sender: Address, known: Offer | None) -> None:
    task = ctx.task
    for hire in task.plan:
        if hire.address == sender and hire.cancel_reason:
            # A release would let a cancelled hire whose cancel was lost forget that it must stop.
            ctx.send_cancel(hire)
            return
        if hire.address == sender and hire.work in ("planned", "running", "streaming"):
            return
    if known is None or task.award or task.ending:
        ctx.release(sender)


def _open_window(ctx: StepContext, bidding: Bidding) -> None:
    window = ctx.task.rules.window
    bidding.closes_at = ctx.now + window
    bidding.repeat_at = ctx.now + window / 2
    _call(ctx, bidding)


def _repeat_call_if_due(ctx: StepContext, bidding: Bidding) -> None:
    if ctx.now >= bidding.repeat_at:
        bidding.repeat_at = bidding.closes_at
        _call(ctx, bidding)


def _call(ctx: StepContext, bidding: Bidding) -> None:
    task, window = ctx.task, bidding.closes_at - ctx.now
    if not task.rules.direct:
        ctx.effects.sends.append(Send(topics.calls(task.skill), ctx.call(window)))
        return
    for provider in sorted(bidding.waiting):
        ctx.tell(provider, ctx.call(window))


def _rank(ctx: StepContext, offer: Offer) -> tuple[int, int, str]:
    """Among one account's instances: the cheapest, with ties spread over tasks."""
    spread = crc32(f"{offer.instance}/{ctx.task.key}".encode()) * 2654435761 % (1 << 32)
    return offer.cost, spread, offer.instance
