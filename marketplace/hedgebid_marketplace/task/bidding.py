"""From the call for bids to the close of bidding."""

from zlib import crc32

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Bid, Call, Pass
from hedgebid_broker.protocol.money import as_amount, millionths_up
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.events import Send
from hedgebid_marketplace.task.state import Bidding, Offer

_FAIR_WINDOW = 0.1  # missing a shorter one is no sign that a provider is gone


def open_bidding(turn: StepContext, patience: float) -> None:
    task = turn.task
    have_bid = {Address(name, bid.instance) for name, bid in task.bids.items()}
    task.bidding = Bidding(
        closes_at=turn.now,
        repeat_at=turn.now,
        patient_until=turn.now + patience,
        waiting=set(task.rules.expected) - have_bid,
    )
    _open_window(turn, task.bidding)


def take_bid(turn: StepContext, sender: Address, bid: Bid) -> None:
    task = turn.task
    held = task.bids.get(sender.name)
    repeated = held is not None and held.instance == sender.instance
    if task.bidding is None:
        solving = task.award is None and task.ending is None
        live = any(hire.provider == sender.name for hire in task.having("planned", "running"))
        if not (repeated and (solving or live)):
            _turn_away(turn, sender)
        return
    forget(task.bidding, sender)
    offer = Offer(sender.instance, millionths_up(bid.cost), bid.duration, turn.now)
    if held is None or (not repeated and _rank(turn, offer) < _rank(turn, held)):
        if held is not None:
            turn.release(Address(sender.name, held.instance))
        held = task.bids[sender.name] = offer
    if held.instance != sender.instance or held.cost > task.rules.max_price:
        turn.release(sender)


def take_pass(turn: StepContext, sender: Address, message: Pass) -> None:
    bidding = turn.task.bidding
    if bidding is None:
        return
    forget(bidding, sender)
    turn.task.passes.add(sender.name)
    if message.busy:
        bidding.busy.add(sender)


def forget(bidding: Bidding, provider: Address) -> None:
    bidding.waiting.discard(provider)
    bidding.busy.discard(provider)


def recall(turn: StepContext) -> None:
    bidding = turn.task.bidding
    if bidding and bidding.parked:
        bidding.parked, bidding.recalled = False, True
        bidding.waiting = set(bidding.busy)
        _open_window(turn, bidding)


def advance(turn: StepContext, bidding: Bidding) -> None:
    task = turn.task
    all_answered = not bidding.waiting and bool(task.rules.expected or bidding.recalled)
    timed_out = turn.now >= bidding.closes_at
    if not (all_answered or timed_out or bidding.parked):
        _repeat_call_if_due(turn, bidding)
        return
    if task.rules.window >= _FAIR_WINDOW:
        turn.effects.silent.extend(sorted(bidding.waiting))
    if any(bid.cost <= task.rules.max_price for bid in task.bids.values()):
        task.bidding = None
        turn.effects.solve = True
    elif bidding.busy or turn.now < bidding.hopeful_until:
        turn.effects.parked = not bidding.parked
        bidding.parked = True
        bidding.waiting.clear()
    elif task.bids or task.passes:
        watchdog.end(turn, "unawarded", "not_worth_it" if task.bids else "all_passed")
    elif turn.now >= bidding.patient_until:
        watchdog.end(turn, "unawarded", "no_provider")
    elif timed_out or bidding.parked:
        bidding.parked = False
        _open_window(turn, bidding)
    else:
        _repeat_call_if_due(turn, bidding)


def _open_window(turn: StepContext, bidding: Bidding) -> None:
    window = turn.task.rules.window
    bidding.closes_at = turn.now + window
    bidding.repeat_at = turn.now + window / 2
    _call(turn, bidding)


def _repeat_call_if_due(turn: StepContext, bidding: Bidding) -> None:
    if turn.now >= bidding.repeat_at:
        bidding.repeat_at = bidding.closes_at
        _call(turn, bidding)


def _call(turn: StepContext, bidding: Bidding) -> None:
    task = turn.task
    call = Call(
        task=task.key,
        skill=task.skill,
        epoch=task.epoch,
        window=min(turn.time_left, bidding.closes_at - turn.now),
        deadline=turn.time_left,
        value=task.request.value,
        max_price=as_amount(task.rules.max_price),
        mechanism=task.rules.mechanism,
        payload_size=task.payload_size,
        description=task.request.description,
        task_class=task.request.task_class,
    )
    turn.effects.sends.append(Send(topics.calls(task.skill), call))


def _turn_away(turn: StepContext, sender: Address) -> None:
    # A release would let a cancelled hire whose cancel was lost forget that it must stop.
    for hire in turn.task.plan:
        if hire.address == sender and hire.cancel_reason:
            turn.send_cancel(hire)
            return
    turn.release(sender)


def _rank(turn: StepContext, offer: Offer) -> tuple[int, int, str]:
    """Among one account's instances: the cheapest, with ties spread over tasks."""
    spread = crc32(f"{offer.instance}/{turn.task.key}".encode()) * 2654435761 % (1 << 32)
    return offer.cost, spread, offer.instance
