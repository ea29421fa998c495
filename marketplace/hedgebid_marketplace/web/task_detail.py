"""One task, told in order: its bids, its plan beside what happened, and why this plan."""

from collections.abc import Iterator, Mapping

from hedgebid_broker.protocol.money import as_amount
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.store.queries import Row
from hedgebid_marketplace.store.tally import bid_behind, had_no_rival
from hedgebid_marketplace.task import HireState, Task
from hedgebid_marketplace.task.reports import receipt_of
from hedgebid_marketplace.task.state import FAULTS
from hedgebid_marketplace.web.figures import money, percent, rough, seconds

PREVIEW = 2000
_SEVERAL_TIMES = 3
_WAITED_FOR = {
    "bids": "for bids",
    "place": "for a free place",
    "backup_place": "for a place for a backup",
    "paused": "for an operator's pause to end",
}
_FAULT_WORDS = {
    "failed": "failed",
    "refused": "had its result refused",
    "declined": "declined the hire",
    "unconfirmed": "never confirmed, and is not paid",
    "absent": "lost its connection",
}


def detail_of(task: Task) -> Row:
    """Times are seconds since submission."""
    request, award = task.request, task.award
    result = next((hire.result for hire in task.having("won")), None)
    chances = {entry.provider: entry.hire_probability for entry in award.plan} if award else {}
    return {
        "settled": task.settled,
        "detail": receipt_of(task).detail if task.ending else None,
        "description": request.description,
        "task_class": request.task_class,
        "value": request.value,
        "deadline": request.deadline,
        "max_price": as_amount(task.rules.max_price),
        "budget": request.budget,
        "mechanism": task.rules.mechanism,
        "payload_size": task.payload_size,
        "traceparent": request.trace and request.trace.traceparent,
        "delay_cost": request.delay_cost,
        "planned_at": task.awarded_at,
        "rounds": task.rounds,
        "bidders": award and award.bidders,
        "waits": [{"cause": w.cause, "began": w.began, "ended": w.ended} for w in task.waits],
        "waited": _waited(task),
        "premium": _premium(task),
        "bids": [
            {"provider": name, "at": bid.at, "cost": as_amount(bid.cost), "fate": _fate(task, name)}
            for name, bid in sorted(task.bids.items(), key=lambda item: (item[1].cost, item[0]))
        ],
        "passes": sorted(task.passes),
        "plan": [
            _step(task, hire, chances.get(hire.provider) if hire.round == 1 else None)
            for hire in task.plan
        ],
        "comparison": _comparison(task),
        "why": _why_in_all_rounds(task),
        "result": result and _preview(result),
        "events": [
            {"at": at, "kind": kind, "text": text}
            for at, kind, text in sorted(_events(task), key=lambda event: event[0])
        ],
    }


def _waited(task: Task) -> str | None:
    totals = dict.fromkeys(_WAITED_FOR, 0.0)
    for wait in task.waits:
        totals[wait.cause] += wait.ended - wait.began
    parts = [f"{seconds(total)} {_WAITED_FOR[cause]}" for cause, total in totals.items() if total]
    unhired = all(hire.hired_at is None for hire in task.plan)
    if unhired and task.ending and task.ending.status == "cancelled":
        rest = task.ending.at - max((wait.ended for wait in task.waits), default=0.0)
        parts += [f"{seconds(rest)} for its first hire, until it was cancelled"] * (rest > 0)
    return f"It waited {', and '.join(parts)}." if parts else None


def still_waiting(task: Task, age: float, paused: bool, load: Mapping[str, int] | None) -> str:
    """What an open task with no hire at work is waiting for, or else nothing.

    To begin to wait costs a task no commit, so this goes by the state of its skill.
    """
    ends = [hire.ended_at for hire in task.plan if hire.hired_at is not None]
    if task.ending or None in ends:
        return ""
    if load is None:
        cause = "for an auctioneer to serve its skill"
    elif paused:
        cause = "because its skill is paused"
    elif load["waiting"]:
        cause = (
            f"for a free place. Places in use: {load['running']} of {load['places']}. "
            f"Tasks waiting: {load['waiting']}"
        )
    elif task.award is None:
        cause = "for bids"
    else:
        return ""
    since = max(filter(None, ends), default=0.0)
    return f"It has been waiting {seconds(max(0.0, age - since))} {cause}."


def _premium(task: Task) -> str | None:
    dear = [
        hire
        for hire in task.plan
        if hire.pay == "paid" and hire.cost >= max(1, _SEVERAL_TIMES * bid_behind(task, hire))
    ]
    if not dear:
        return None
    hire = max(dear, key=lambda hire: hire.cost - bid_behind(task, hire))
    bid = bid_behind(task, hire)
    times = f"{rough(hire.cost / bid)} times its bid of {_money(bid)}" if bid else "on a bid of 0"
    rivals = "no rival" if had_no_rival(task, hire) else "no close rival"
    return (
        f"{hire.provider} was paid {_money(hire.cost)}, {times}, because it had {rivals}: a hire "
        "is paid what it could have bid and still been hired. To pay less, add providers or "
        "places, lower max_price, pin a cost prior for the skill, or use posted prices "
        "(mechanism posted, with providers started with --posted)."
    )


def _fate(task: Task, name: str) -> str:
    if task.bids[name].cost > task.rules.max_price:
        return "above the max price"
    if task.award is None:
        return "no plan was made" if task.ending else "waiting"
    if name in task.award.suspended:
        return "suspended"
    return "in the plan" if any(hire.provider == name for hire in task.plan) else "not chosen"


def _step(task: Task, hire: HireState, chance: float | None) -> Row:
    return {
        "provider": hire.provider,
        "bid": as_amount(bid_behind(task, hire)),
        "round": hire.round,
        "price": as_amount(hire.payment),
        "planned_at": _planned_at(task, hire),
        "hire_probability": chance,
        "hired_at": hire.hired_at,
        "paid_at": hire.paid_at,
        "ended_at": hire.ended_at,
        "state": hire.work,
        "paid": as_amount(hire.cost) if hire.pay == "paid" else 0.0,
        "error": hire.error,
    }


def _planned_at(task: Task, hire: HireState) -> float:
    if hire.round == 1:
        return (task.awarded_at or 0) + hire.start
    # When a later round was held is not kept, apart from the last one's origin.
    return task.plan_origin + hire.start if hire.hired_at is None else hire.hired_at


def _comparison(task: Task) -> Row | None:
    award = task.award
    if not (award and award.plan and award.best_single):
        return None
    single = award.best_single
    return {
        "plan": {"success": award.success_probability, "surplus": award.virtual_surplus},
        "single": {
            "provider": single.provider,
            "success": single.success_probability,
            "surplus": single.virtual_surplus,
        },
        "expected_spend": award.expected_spend,
    }


def _why_in_all_rounds(task: Task) -> str | None:
    why = _why(task)
    later = dict.fromkeys(hire.provider for hire in task.plan if hire.round > 1)
    if why and later:
        return f"{why} That was the first round. Later ones added {', '.join(later)}."
    return why


def _why(task: Task) -> str | None:
    award = task.award
    if not (award and award.plan):
        return None
    chance, single = percent(award.success_probability), award.best_single
    if len(award.plan) == 1 or single is None:
        if task.rules.mechanism == "single":
            cause = "the mechanism 'single' hires only one"
        elif task.rules.max_hires == 1:
            cause = "the budget allows only one hire"
        elif (award.bidders or len(task.eligible_bids())) - len(award.suspended) <= 1:
            cause = "nobody else could be hired"
        else:
            cause = "no backup would add more value than it costs"
        name = award.plan[0].provider
        return f"The plan is the best single provider, {name}, whose chance is {chance}: {cause}."
    request = task.request
    if request.delay_cost or request.value_curve:
        return (
            f"The chance of a result in time is {percent(single.success_probability)} with the "
            f"best single provider, {single.provider}, and {chance} with this plan. Counting the "
            "cost of hires and of delay, the plan is expected to gain "
            f"{rough(award.virtual_surplus - single.virtual_surplus)}."
        )
    kind = "spend" if task.rules.mechanism == "posted" else "virtual cost"
    value = task.request.value * (award.success_probability - single.success_probability)
    gain = award.virtual_surplus - single.virtual_surplus
    cost = value - gain
    return (
        f"The chance of a result in time is {percent(single.success_probability)} with the best "
        f"single provider, {single.provider}, and {chance} with this plan. That is worth "
        f"{rough(abs(value))} {'more' if value >= 0 else 'less'}, for "
        f"{rough(abs(cost))} {'more' if cost >= 0 else 'less'} in expected {kind}: "
        f"a {'gain' if gain >= 0 else 'loss'} of {rough(abs(gain))}."
    )


def _preview(result: Payload) -> Row:
    text: str | None = result.data
    if result.type == "bytes":
        try:
            text = result.to_bytes().decode()
        except ValueError:
            text = None
    return {
        "size": result.size,
        "text": text and text[:PREVIEW],
        "cut": len(text or "") > PREVIEW,
    }


def _events(task: Task) -> Iterator[tuple[float, str, str]]:
    """In the order that events of the same instant have."""
    yield 0.0, "submitted", f"{task.consumer} asked for {task.skill}"
    for name, bid in task.bids.items():
        yield bid.at, "bid", f"{name} bid {_money(bid.cost)}"
    for wait in task.waits:
        if wait.cause != "bids":
            length = seconds(wait.ended - wait.began)
            yield wait.ended, "waited", f"{length} {_WAITED_FOR[wait.cause]}"
    if task.awarded_at is not None and task.award and task.award.plan:
        yield task.awarded_at, "planned", ", ".join(entry.provider for entry in task.award.plan)
    for hire in task.plan:
        name = hire.provider
        if hire.hired_at is not None:
            yield hire.hired_at, "hired", f"{name} for {_money(hire.payment)}"
        if hire.paid_at is not None:
            back = hire.payment - hire.cost
            refund = f", of which it gave back {_money(back)}" if back else ""
            yield (
                hire.paid_at,
                "paid",
                f"{name} started, and was paid {_money(hire.payment)}{refund}",
            )
        if task.stream and task.stream.provider == name:
            yield task.stream.began, "streaming", f"{name} sent the first chunk"
        if hire.ended_at is None or hire.work in ("cancelled", "dropped", "streaming"):
            continue
        if hire.work in FAULTS:
            cause = f": {hire.error}" if hire.error else ""
            yield hire.ended_at, "failed", f"{name} {_FAULT_WORDS[hire.work]}{cause}"
        else:
            yield hire.ended_at, "result", f"{name} delivered"
    for hire in task.having("cancelled"):
        unpaid = ", and is not paid" if hire.pay == "void" else ""
        cause = f": {hire.error}" if hire.error else ""
        yield hire.ended_at or 0, "cancelled", f"{hire.provider} was told to stop{unpaid}{cause}"
    if task.ending:
        yield task.ending.at, "ended", task.ending.status


def _money(millionths: int) -> str:
    return money(as_amount(millionths))
