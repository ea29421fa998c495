"""One task, told in order: its bids, its plan beside what happened, and why this plan."""

from collections.abc import Iterator

from hedgebid_broker.protocol.money import as_amount
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.store.queries import Row
from hedgebid_marketplace.task import HireState, Task
from hedgebid_marketplace.task.reports import receipt_of
from hedgebid_marketplace.task.state import FAULTS
from hedgebid_marketplace.web.figures import money, percent, rough

PREVIEW = 2000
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
        "planned_at": task.awarded_at,
        "bids": [
            {"provider": name, "at": bid.at, "cost": as_amount(bid.cost), "fate": _fate(task, name)}
            for name, bid in sorted(task.bids.items(), key=lambda item: (item[1].cost, item[0]))
        ],
        "passes": sorted(task.passes),
        "plan": [_step(task, hire, chances.get(hire.provider)) for hire in task.plan],
        "comparison": _comparison(task),
        "why": _why(task),
        "result": result and _preview(result),
        "events": [
            {"at": at, "kind": kind, "text": text}
            for at, kind, text in sorted(_events(task), key=lambda event: event[0])
        ],
    }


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
        "bid": as_amount(task.bids[hire.provider].cost),
        "price": as_amount(hire.payment),
        "planned_at": (task.awarded_at or 0) + hire.start,
        "hire_probability": chance,
        "hired_at": hire.hired_at,
        "paid_at": hire.paid_at,
        "ended_at": hire.ended_at,
        "state": hire.work,
        "paid": as_amount(hire.payment) if hire.pay == "paid" else 0.0,
        "error": hire.error,
    }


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
        elif len(task.eligible_bids().keys() - set(award.suspended)) == 1:
            cause = "nobody else could be hired"
        else:
            cause = "no backup would add more value than it costs"
        name = award.plan[0].provider
        return f"The plan is the best single provider, {name}, whose chance is {chance}: {cause}."
    value = task.request.value * (award.success_probability - single.success_probability)
    gain = award.virtual_surplus - single.virtual_surplus
    cost = value - gain
    return (
        f"The chance of a result in time is {percent(single.success_probability)} with the best "
        f"single provider, {single.provider}, and {chance} with this plan. That is worth "
        f"{rough(abs(value))} {'more' if value >= 0 else 'less'}, for "
        f"{rough(abs(cost))} {'more' if cost >= 0 else 'less'} in expected virtual cost: "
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
    if task.awarded_at is not None and task.plan:
        yield task.awarded_at, "planned", ", ".join(hire.provider for hire in task.plan)
    for hire in task.plan:
        name = hire.provider
        if hire.hired_at is not None:
            yield hire.hired_at, "hired", f"{name} for {_money(hire.payment)}"
        if hire.paid_at is not None:
            yield hire.paid_at, "paid", f"{name} started, and was paid {_money(hire.payment)}"
        if hire.ended_at is None or hire.work in ("cancelled", "dropped"):
            continue
        if hire.work in FAULTS:
            cause = f": {hire.error}" if hire.error else ""
            yield hire.ended_at, "failed", f"{name} {_FAULT_WORDS[hire.work]}{cause}"
        else:
            yield hire.ended_at, "result", f"{name} delivered"
    for hire in task.having("cancelled"):
        unpaid = ", and is not paid" if hire.pay == "void" else ""
        yield hire.ended_at or 0, "cancelled", f"{hire.provider} was told to stop{unpaid}"
    if task.ending:
        yield task.ending.at, "ended", task.ending.status


def _money(millionths: int) -> str:
    return money(as_amount(millionths))
