"""A task's outcome and receipt, with its ending in words."""

from typing import Any

from hedgebid_broker.protocol.messages import MAX_TEXT, HireReport, Outcome, Receipt
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.task.state import HireState, Task


def outcome_of(task: Task) -> Outcome:
    result = next((hire.result for hire in task.having("won")), None)
    return Outcome(result=result, settled=task.settled, **_report(task))


def receipt_of(task: Task) -> Receipt:
    return Receipt(**_report(task))


def _report(task: Task) -> dict[str, Any]:
    assert task.ending is not None
    hires = tuple(
        HireReport(
            provider=hire.provider,
            at=hire.hired_at,
            payment=as_amount(_owed(hire)),
            state=hire.work,
            error=hire.error,
        )
        for hire in task.plan
        if hire.hired_at is not None
    )
    reason = task.ending.reason
    return {
        "task": task.request.task,
        "skill": task.skill,
        "status": task.ending.status,
        "reason": reason,
        "detail": reason and _explain(task, reason)[:MAX_TEXT],
        "winner": task.ending.winner,
        "spent": as_amount(sum(map(_owed, task.plan))),
        "elapsed": task.ending.at,
        "hires": hires,
    }


def _owed(hire: HireState) -> int:
    return hire.payment if hire.pay in ("pending", "paid") else 0


def _explain(task: Task, reason: str) -> str:
    skill, request = repr(task.skill), task.request
    max_price = f"{as_amount(task.rules.max_price):g}"
    match reason:
        case "no_provider":
            return (
                f"no provider offers the skill {skill}: check its name, or start one with "
                f"`hedgebid provide --name NAME --skill {task.skill} --cost COST -- COMMAND`"
            )
        case "all_passed":
            return f"every provider of {skill} passed on this task: see their logs, or add one"
        case "busy":
            return (
                f"every provider of {skill} was busy until the deadline: allow more time, "
                "raise their concurrency, or add providers"
            )
        case "not_worth_it" if not task.eligible_bids():
            return f"no bid was worth hiring: all were above {max_price}; raise the max price"
        case "not_worth_it":
            return (
                f"no bid was worth hiring for a value of {request.value:g} within "
                f"{round(request.deadline, 3):g} s: raise the value or the deadline, or look in "
                "`hedgebid status` for providers that have been failing"
            )
        case "over_budget":
            return (
                f"the budget cannot pay for one hire at the max price of {max_price}: "
                "raise the budget or lower the max price"
            )
        case "suspended":
            return (
                f"every bidder for {skill} is suspended for not delivering: mend them and wait, "
                "or add a provider; `hedgebid status` says for how long"
            )
        case "solver_error":
            return "the auction could not be solved and nobody was hired: see the auctioneer's log"
        case "all_failed":
            faults = (
                f"{hire.provider}: {hire.error or 'it left before its hire'}" for hire in task.plan
            )
            return f"every hire failed ({'; '.join(faults)})"
        case "deadline":
            return f"no result came within {round(request.deadline, 3):g} s: allow more time"
        case _:
            return "the consumer cancelled the task"
