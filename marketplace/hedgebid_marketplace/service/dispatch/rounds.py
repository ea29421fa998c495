"""The auction for what is left of a task: its time, its value, its budget and its running hires."""

from collections.abc import Mapping

from hedgebid_marketplace.service.dispatch.pricing import AuctionInput
from hedgebid_marketplace.task import Offer, Task, value

# Kept back from the plan for solving, storing and transport: this, or a tenth of the time left.
SLACK = 0.05


def auction_input(
    task: Task, bids: Mapping[str, Offer], age: float, store_time: float
) -> AuctionInput | None:
    """None if the deadline has come. `age` is the seconds since the task's submission."""
    request, rules = task.request, task.rules
    left = request.deadline - age
    if left <= 0:
        return None
    if hired := task.hired:
        cap = 1 if rules.mechanism == "single" else rules.max_hires
        spent = sum(hire.cost for hire in hired)
        rules = rules.model_copy(
            update={
                "max_hires": None if cap is None else max(0, cap - len(hired)),
                "budget": None if rules.budget is None else max(0, rules.budget - spent),
            }
        )
    worth, curve = value.from_now_on(request, age)
    level = not (request.delay_cost or request.value_curve)
    return AuctionInput(
        key=task.key,
        value=worth,
        horizon=left - min(SLACK, left / 10),
        task_class=request.task_class,
        rules=rules,
        bids=bids,
        now=store_time,
        consumer=task.consumer,
        stream=request.stream,
        value_curve=curve,
        running={
            hire.provider: (age - (hire.hired_at or 0), bid.duration if bid else None)
            for hire in hired
            if hire.work == "running"
            for bid in [task.bid_of(hire.address)]
        },
        hired=len(hired),
        haste=request.haste if level and rules.mechanism == "posted" else None,
        value_stated=rules.value_stated,
        in_chain=request.chain is not None,
    )
