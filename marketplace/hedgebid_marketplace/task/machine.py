"""One task's life, as a state machine with no I/O and no clock.

The task's states, with the module that moves it on:

    state     it is so when          leaves on                          to
    -------   --------------------   --------------------------------   --------
    bidding   `bidding` is set       all have answered, or the window   waiting    bidding.py
                                     no bid that can be used            ended
    waiting   there is no `award`    `Solved` with a plan               running    planning.py
                                     `Shed`, or a plan with no hire     ended
                                     `Deserted`                         bidding
    running   there is an `award`    a result that passes its check     ended      hiring.py
                                     a first chunk                      streaming
                                     no hire is left                    ended
    streaming `stream` is set        its last chunk, or a break         ended      streaming.py
    ended     `ending` is set        every hire's cost is final         settled    paying.py
    settled   `settled` is set       every cancel is answered           done       retries.py

The deadline and the consumer's `withdraw` end a task from any earlier state (watchdog.py). A
running task asks for further rounds when places are scarce: `wanting_since` is set for as long as
it wants something of the dispatcher.

Each provider in the plan has a state of its own, `HireState.work`:

    planned -> running -> answered -> won         a hire is `held` while it is due and has no place
       |         |  \\---> streaming -> won
       |         |---> cancelled, failed, declined, unconfirmed, absent, refused, unchecked
       |         \\---> planned                    its provider was full after all
       \\---> dropped

Every message may be lost, doubled or reordered, so each is answered from the state alone, and what
goes unanswered is repeated (retries.py).
"""

from collections.abc import Callable

from hedgebid_broker.protocol.messages import (
    Ack,
    Bid,
    Fetch,
    Pass,
    Rules,
    Submit,
    Verdict,
    Withdraw,
)
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import (
    bidding,
    events,
    hiring,
    planning,
    reports,
    retries,
    streaming,
    watchdog,
)
from hedgebid_marketplace.task.context import ALONE, StepContext, Surroundings
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.events import Effects, Event, Received
from hedgebid_marketplace.task.state import Submission, Task

_MAX_LISTENERS = 8
_NO_PAYLOAD = Payload(type="text", data="")


def open_task(
    sender: Address,
    skill: str,
    submit: Submit,
    rules: Rules,
    *,
    epoch: int,
    now: float = 0.0,
    withdrawn: bool = False,
    market: Surroundings = ALONE,
) -> tuple[Task, Effects]:
    """`withdrawn` says that the consumer's cancel has overtaken the task."""
    terms = vars(submit) | {"payload": _NO_PAYLOAD, "fallback": None}
    if rules.defaults:
        terms |= {name: term for name, term in rules.defaults if term is not None}
    task = Task(
        consumer=sender.name,
        skill=skill,
        request=Submission.model_validate(terms),
        payload=submit.payload,
        payload_size=submit.payload.size,
        rules=rules,
        epoch=epoch,
        listeners=[sender.instance],
    )
    ctx = StepContext(task, now, market, Effects(store=True))
    if withdrawn:
        watchdog.end(ctx, "cancelled", "withdrawn")
    elif now >= task.request.deadline:
        watchdog.end(ctx, "expired", "deadline")
    elif rules.max_hires == 0:
        watchdog.end(ctx, "unawarded", "over_budget")
    else:
        bidding.open_bidding(ctx, rules.patience, rules.expected)
        ctx.tell(sender, ctx.accepted(), can_wait=not submit.detach)
        ctx.report("called")
        _advance(ctx)
    _conclude(ctx)
    return task, ctx.effects


def step(
    task: Task,
    event: Event,
    now: float,
    market: Surroundings = ALONE,
    on_error: Callable[[Task], None] | None = None,
) -> Effects:
    """Change the task, and return what to store and send.

    With `on_error`, an error in the step calls it and ends the task, instead of being raised.
    """
    ctx = StepContext(task, now, market)
    try:
        _take(ctx, event)
    except Exception:
        if on_error is None:
            raise
        on_error(task)
        # The effects so far are kept: a payment that is in the state must reach the ledger.
        retries.abandon(ctx)
    _conclude(ctx)
    return ctx.effects


def next_wake(task: Task) -> float | None:
    """When the task wants a `Tick`."""
    times = [
        countdown.due
        for hire in task.plan
        if hire.hired_at is not None or hire.comeback
        for countdown in (hire.confirmation, hire.comeback, hire.verdict, hire.stop, hire.metering)
        if countdown
    ]
    if task.bidding and not task.bidding.parked:
        times.append(task.bidding.repeat_at)
    elif task.bidding and not task.bidding.busy:
        times.append(task.bidding.hopeful_until)
    if task.ending:
        pass
    elif task.stream:
        times.append(task.stream.check_at)
    elif task.having("answered"):
        if task.having("planned", "running"):
            times.append(task.request.deadline)
    else:
        times.append(task.request.deadline)
        if task.review_at is not None:
            times.append(task.review_at)
        if due := next((h for h in task.plan if h.work == "planned" and not h.held), None):
            times.append(planning.due_at(task, due))
    return min(times, default=None)


def _take(ctx: StepContext, event: Event) -> None:
    task, deadline = ctx.task, ctx.task.request.deadline
    if isinstance(event, events.Resumed):
        task.epoch = event.epoch
        task.disturbed |= task.award is not None and not task.settled
    # The event comes between the two, so a result at exactly the deadline counts, and one at
    # exactly a hire's time prevents that hire.
    if task.ending is None and ctx.now > deadline:
        watchdog.meet_deadline(ctx)
    _apply(ctx, event)
    if task.ending is None and ctx.now >= deadline:
        watchdog.meet_deadline(ctx)
    for hire in task.plan:
        if hire.hired_at is not None or hire.comeback:
            retries.remind(ctx, hire)
    _advance(ctx)


def _apply(ctx: StepContext, event: Event) -> None:
    task = ctx.task
    wanting = task.wanting_since is not None and task.ending is None and ctx.time_left > 0
    match event:
        case Received():
            _hear(ctx, event)
        case events.Solved() if wanting:
            planning.take_round(ctx, event)
        case events.Placed() if wanting:
            planning.take_place(ctx, event.provider)
        case events.GivenUp():
            planning.give_up(ctx, event.provider)
        case events.Shed() if wanting:
            planning.shed(ctx, paused=event.paused)
        case events.Deserted() if wanting and task.award is None:
            bidding.reopen(ctx)
        case events.Recalled():
            bidding.recall(ctx)
        case events.BidStands():
            _stop_awaiting(ctx, event.provider)
        case events.Left():
            _note_absence(ctx, event.provider)
        case events.Draining():
            _note_draining(ctx, event.provider)
        case events.Returned():
            _note_return(ctx, event.provider)
        case events.Resumed():
            _resume(ctx)
        case events.Overruled() if task.ending is None:
            watchdog.end(ctx, "cancelled", "operator")


def _advance(ctx: StepContext) -> None:
    task = ctx.task
    if task.ending:
        pass
    elif task.bidding:
        bidding.advance(ctx, task.bidding)
    elif task.stream:
        streaming.advance(ctx, task.stream)
    elif task.award and ctx.now >= task.request.deadline:
        watchdog.meet_deadline(ctx)
    elif task.award:
        planning.advance(ctx)


def _conclude(ctx: StepContext) -> None:
    task, effects = ctx.task, ctx.effects
    wants = planning.wants_place(task)
    if wants != (task.wanting_since is not None):
        task.wanting_since = ctx.now if wants else None
        effects.solve = wants
    effects.solve &= wants
    if task.ending is None:
        return
    if not task.settled and not any(h.pay == "pending" or h.metered for h in task.plan):
        task.settled = effects.settled = effects.store = True
    if effects.ended:
        ctx.tell_consumer(reports.outcome_of(task))
    if effects.settled:
        # An outcome of this same step is settled, and so says all that the receipt does.
        ctx.tell_consumer(reports.receipt_of(task), can_wait=effects.ended)


def _hear(ctx: StepContext, event: Received) -> None:
    task, sender, message = ctx.task, event.sender, event.message
    if isinstance(message, Bid):
        bidding.take_bid(ctx, sender, message)
    elif isinstance(message, Pass):
        bidding.take_pass(ctx, sender, message)
    elif isinstance(message, Verdict):
        hiring.take_verdict(ctx, message)
    elif isinstance(message, Ack):
        streaming.take_ack(ctx, message)
    elif isinstance(message, Submit | Fetch | Withdraw):
        _hear_consumer(ctx, sender, message)
    else:
        for hire in task.plan:
            if hire.hired_at is not None and hire.address == sender:
                hiring.hear_provider(ctx, hire, message)
                return
        if answer := hiring.answer_unknown_hire(message, task.skill, task.epoch):
            ctx.tell(sender, answer)


def _hear_consumer(ctx: StepContext, sender: Address, message: Submit | Fetch | Withdraw) -> None:
    task = ctx.task
    others = [instance for instance in task.listeners if instance != sender.instance]
    withdraws = isinstance(message, Withdraw) and task.ending is None
    leaves = isinstance(message, Withdraw) and message.leave
    if withdraws and leaves and (others or task.request.detach):
        task.listeners, ctx.effects.store = others, others != task.listeners
        ctx.tell(sender, ctx.accepted(left=True))
        return
    if len(others) == len(task.listeners):
        task.listeners = [*others[1 - _MAX_LISTENERS :], sender.instance]
    if withdraws:
        watchdog.end(ctx, "cancelled", "withdrawn")
    elif task.ending is None:
        ctx.tell(sender, ctx.accepted())
        for hire in task.having("answered"):
            ctx.tell(sender, hiring.check_for(task, hire))
    elif not ctx.effects.ended:
        ctx.tell(sender, reports.outcome_of(task))
        if task.settled:
            ctx.tell(sender, reports.receipt_of(task))


def _stop_awaiting(ctx: StepContext, provider: Address) -> None:
    task = ctx.task
    if task.bidding:
        bidding.forget(task.bidding, provider)
    task.uncalled.discard(provider)
    ctx.effects.solve = True


def _note_absence(ctx: StepContext, provider: Address) -> None:
    task = ctx.task
    if bid := task.bid_of(provider):
        bid.absent = True
    if task.bidding:
        if bid or provider in task.bidding.busy:
            task.bidding.hopeful_until = ctx.now + task.rules.absence_grace
        # If it is only reconnecting, it repeats its bid.
        bidding.drop_bid(ctx, provider)
    _stop_awaiting(ctx, provider)
    for hire in task.having("planned", "running", "streaming"):
        if hire.address == provider and hire.comeback is None:
            hire.comeback = Countdown.start(task.rules.absence_grace, ctx.now)


def _note_draining(ctx: StepContext, provider: Address) -> None:
    task = ctx.task
    bid = task.bid_of(provider)
    unplanned = all(hire.address != provider for hire in task.plan)
    if task.bidding is None and task.ending is None and bid and bid.places and unplanned:
        ctx.release_bid(provider)
        bid.absent = ctx.effects.solve = True


def _note_return(ctx: StepContext, provider: Address) -> None:
    task, round_ = ctx.task, ctx.task.bidding
    if bid := task.bid_of(provider):
        ctx.effects.solve |= bid.absent
        bid.absent = False
    elif round_ and (round_.parked or ctx.now < round_.hopeful_until):
        round_.busy.add(provider)  # so the next call waits for its answer
    elif round_ and task.rules.direct:
        round_.waiting.add(provider)
        ctx.tell(provider, ctx.call(max(0.0, round_.closes_at - ctx.now)))
    elif task.wanting_since is not None and task.ending is None:
        bidding.call_late(ctx, [provider])
    for hire in task.plan:
        if hire.address == provider and hire.comeback:
            if hire.work == "planned":
                hire.comeback = None
            else:
                ctx.send_hire(hire)  # only its answer shows that the work survived


def _resume(ctx: StepContext) -> None:
    task, rules = ctx.task, ctx.task.rules
    if task.bidding:
        task.passes.clear()
        bidding.open_bidding(ctx, max(rules.patience, rules.confirm_timeout), rules.expected)
    ctx.effects.solve = True
    if task.stream:
        task.stream.moved_at = ctx.now
    # A result that was finished meanwhile gets time to arrive before an overdue backup is hired.
    task.hold_until = ctx.now + min(rules.absence_grace, ctx.time_left / 4)
    for hire in task.plan:
        retries.start_afresh(ctx, hire)
