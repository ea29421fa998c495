"""The state machine's entry points."""

from hedgebid_broker.protocol.messages import (
    Accepted,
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
from hedgebid_marketplace.task import bidding, hiring, reports, retries, watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.countdown import Countdown
from hedgebid_marketplace.task.events import (
    Effects,
    Event,
    Left,
    Recalled,
    Received,
    Resumed,
    Returned,
    Solved,
)
from hedgebid_marketplace.task.state import Request, Task
from hedgebid_marketplace.task.unknown_hires import answer_stranger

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
) -> tuple[Task, Effects]:
    """`withdrawn` says that the consumer's cancel has overtaken the task."""
    task = Task(
        consumer=sender.name,
        skill=skill,
        request=Request(**dict(submit) | {"payload": _NO_PAYLOAD}),
        payload=submit.payload,
        payload_size=submit.payload.size,
        rules=rules,
        epoch=epoch,
        listeners=[sender.instance],
    )
    turn = StepContext(task, now, Effects(store=True))
    if withdrawn:
        watchdog.end(turn, "cancelled", "withdrawn")
    elif now >= submit.deadline:
        watchdog.end(turn, "expired", "deadline")
    elif rules.max_hires == 0:
        watchdog.end(turn, "unawarded", "over_budget")
    else:
        bidding.open_bidding(turn, rules.patience)
        turn.tell(sender, Accepted(task=submit.task))
        turn.report("called")
    _announce(turn)
    return task, turn.effects


def step(task: Task, event: Event, now: float) -> Effects:
    turn = StepContext(task, now)
    deadline = task.request.deadline
    if isinstance(event, Resumed):
        task.epoch = event.epoch
    # The event comes between the two, so a result at exactly the deadline counts, and one at
    # exactly a hire's time prevents that hire.
    if task.ending is None and now > deadline:
        watchdog.meet_deadline(turn)
    _apply(turn, event)
    if task.ending is None and now >= deadline:
        watchdog.meet_deadline(turn)
    for hire in task.plan:
        retries.remind(turn, hire)
    if task.ending is None:
        if task.bidding:
            bidding.advance(turn, task.bidding)
        elif task.award and now >= deadline:
            watchdog.meet_deadline(turn)
        elif task.award:
            hiring.advance(turn)
    _announce(turn)
    return turn.effects


def next_wake(task: Task) -> float | None:
    times = [
        countdown.due
        for hire in task.plan
        for countdown in (hire.confirmation, hire.comeback, hire.verdict, hire.stop)
        if countdown
    ]
    if task.bidding and not task.bidding.parked:
        times.append(task.bidding.repeat_at)
    elif task.bidding and not task.bidding.busy:
        times.append(task.bidding.hopeful_until)
    if task.ending is None:
        planned = task.having("planned")
        checking = task.having("answered")
        if not checking or planned or task.having("running"):
            times.append(task.request.deadline)
        if planned and not checking:
            times.append(hiring.due_at(task, planned[0]))
    return min(times, default=None)


def _apply(turn: StepContext, event: Event) -> None:
    task = turn.task
    if isinstance(event, Received):
        _hear(turn, event)
    elif isinstance(event, Solved):
        if _awaits_award(task) and turn.time_left > 0:
            hiring.adopt_plan(turn, event.award)
    elif isinstance(event, Recalled):
        bidding.recall(turn)
    elif isinstance(event, Left):
        _note_absence(turn, event.provider)
    elif isinstance(event, Returned):
        _note_return(turn, event.provider)
    elif isinstance(event, Resumed):
        _resume(turn)


def _hear(turn: StepContext, event: Received) -> None:
    task, sender, message = turn.task, event.sender, event.message
    if isinstance(message, Bid):
        bidding.take_bid(turn, sender, message)
    elif isinstance(message, Pass):
        bidding.take_pass(turn, sender, message)
    elif isinstance(message, Verdict):
        hiring.take_verdict(turn, message)
    elif isinstance(message, Submit | Fetch | Withdraw):
        if sender.instance not in task.listeners:
            task.listeners = [*task.listeners[1 - _MAX_LISTENERS :], sender.instance]
        if task.ending is None and isinstance(message, Withdraw):
            watchdog.end(turn, "cancelled", "withdrawn")
        elif not turn.effects.ended:
            _repeat_standing(turn, sender)
    else:
        for hire in task.plan:
            if hire.address == sender and hire.hired_at is not None:
                hiring.hear_provider(turn, hire, message)
                return
        if answer := answer_stranger(message, task.skill, task.epoch):
            turn.tell(sender, answer)


def _repeat_standing(turn: StepContext, asker: Address) -> None:
    task = turn.task
    if task.ending is None:
        turn.tell(asker, Accepted(task=task.request.task))
        for hire in task.having("answered"):
            turn.tell(asker, hiring.check_for(task, hire))
        return
    turn.tell(asker, reports.outcome_of(task))
    if task.settled:
        turn.tell(asker, reports.receipt_of(task))


def _note_absence(turn: StepContext, provider: Address) -> None:
    task = turn.task
    if bid := task.bid_of(provider):
        bid.absent = True
    if task.bidding:
        if bid or provider in task.bidding.busy:
            task.bidding.hopeful_until = turn.now + task.rules.absence_grace
        bidding.forget(task.bidding, provider)
        if bid:
            # If it is only reconnecting, it repeats its bid.
            del task.bids[provider.name]
    for hire in task.having("planned", "running"):
        if hire.address == provider and hire.comeback is None:
            hire.comeback = Countdown.start(task.rules.absence_grace, turn.now)


def _note_return(turn: StepContext, provider: Address) -> None:
    if bid := turn.task.bid_of(provider):
        bid.absent = False
    elif (round_ := turn.task.bidding) and (round_.parked or turn.now < round_.hopeful_until):
        round_.busy.add(provider)  # so the next call waits for its answer
    for hire in turn.task.plan:
        if hire.address == provider and hire.comeback:
            if hire.work == "running":
                turn.send_hire(hire)  # only its answer shows that the work survived
            else:
                hire.comeback = None


def _resume(turn: StepContext) -> None:
    task = turn.task
    if task.bidding:
        task.passes.clear()
        bidding.open_bidding(turn, max(task.rules.patience, task.rules.confirm_timeout))
    elif _awaits_award(task):
        turn.effects.solve = True
    # A result that was finished meanwhile gets time to arrive before an overdue backup is hired.
    task.hold_until = turn.now + min(task.rules.absence_grace, turn.time_left / 4)
    for hire in task.plan:
        retries.start_afresh(turn, hire)


def _awaits_award(task: Task) -> bool:
    return task.bidding is None and task.award is None and task.ending is None


def _announce(turn: StepContext) -> None:
    task, effects = turn.task, turn.effects
    if task.ending is None:
        return
    if not task.settled and all(hire.pay != "pending" for hire in task.plan):
        task.settled = effects.settled = effects.store = True
    if effects.ended:
        turn.tell_consumer(reports.outcome_of(task))
    if effects.settled:
        turn.tell_consumer(reports.receipt_of(task))
