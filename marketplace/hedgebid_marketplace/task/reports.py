"""A task's outcome and receipt, with its ending in words."""

from math import inf
from typing import Any

from hedgebid_broker.protocol.messages import MAX_TEXT, HireReport, OutcomeMessage, Receipt
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.task.state import HireState, Task


def outcome_of(task: Task) -> OutcomeMessage:
    result = next((hire.result for hire in task.having("won")), None)
    chunks = task.stream.sent if task.stream else None
    return OutcomeMessage(result=result, chunks=chunks, settled=task.settled, **_report(task))


def receipt_of(task: Task) -> Receipt:
    return Receipt(**_report(task))


def _report(task: Task) -> dict[str, Any]:
    assert task.ending is not None
    hires = tuple(
        HireReport(
            provider=hire.provider,
            at=round(hire.hired_at, 9),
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
        "elapsed": round(task.ending.at, 9),
        "hires": hires,
    }


def _owed(hire: HireState) -> int:
    return hire.cost if hire.pay in ("pending", "paid") else 0


def _explain(task: Task, reason: str) -> str:
    skill, request = repr(task.skill), task.request
    max_price = f"{as_amount(task.rules.max_price):g}"
    match reason:
        case "no_provider":
            near = f" (did you mean {task.rules.nearest!r}?)" if task.rules.nearest else ""
            return (
                f"no provider offers the skill {skill}{near}: check its name, or start one with "
                f"`hedgebid provide --name NAME --skill {task.skill} --cost COST -- COMMAND`"
            )
        case "filtered":
            term = task.rules.ruled_out or ""
            wanted = getattr(request, term)
            return (
                f"every provider of {skill} is ruled out by `{term}` = "
                f"{list(wanted) if isinstance(wanted, tuple) else wanted}: loosen that filter"
            )
        case "not_posted":
            return (
                f"no provider of {skill} sells at posted prices: start one with `--posted` or "
                "`skill(..., posted=True)`, or use the auction"
            )
        case "paused":
            return f"the operator has paused {skill} or its providers: see `hedgebid status`"
        case "all_passed":
            return f"every provider of {skill} passed on this task: see their logs, or add one"
        case "busy":
            return (
                f"every provider of {skill} was busy until too late for the deadline: allow more "
                "time, raise their concurrency, or add providers"
            )
        case "not_worth_it" if not (task.award or task.eligible_bids()):
            posted = task.rules.mechanism == "posted"
            limit = (
                "value" if posted and request.value < (request.max_price or inf) else "max price"
            )
            return f"no bid was worth hiring: all were above {max_price}; raise the {limit}"
        case "not_worth_it":
            return (
                f"no bid was worth hiring for a value of {request.value:g} within "
                f"{round(request.deadline, 3):g} s: raise the value or the deadline, or look in "
                "`hedgebid status` for providers that have been failing"
            )
        case "over_budget" if task.rules.mechanism == "posted":
            if request.budget is None:
                return (
                    f"every price is above {max_price}, the part of the deposit that a task with "
                    "no budget may use: give a budget, or ask the operator for a deposit"
                )
            return f"every price is above the budget of {max_price}: raise the budget"
        case "over_budget":
            return (
                f"the budget cannot pay for one hire at the max price of {max_price}: "
                "raise the budget or lower the max price"
            )
        case "suspended":
            return (
                f"every bidder for {skill} is suspended: `hedgebid status` says why and for how "
                "long; mend and restart them, or add a provider"
            )
        case "solver_error":
            return "the auction could not be solved and nobody was hired: see the auctioneer's log"
        case "all_failed":
            faults = (
                f"{hire.provider}: {hire.error or 'it left or was full before its hire'}"
                for hire in task.plan
            )
            return f"every hire failed ({'; '.join(faults)})"
        case "bad_request":
            return (task.bad_request and task.bad_request.error) or "the request is wrong"
        case "stream_broken":
            broken = [h for h in task.plan if task.stream and h.provider == task.stream.provider]
            causes = (f"{hire.provider}: {hire.error}" for hire in broken if hire.error)
            return f"the stream broke before its end ({'; '.join(causes)}): ask again"
        case "slow_reader":
            return "the stream was not read for too long: read it sooner, or raise max_silence"
        case "operator":
            return "the operator cancelled the task"
        case "internal_error":
            return "the auctioneer met an error in this task and ended it: see its log"
        case "deadline" if task.ending and task.ending.at < request.deadline:
            return (
                f"a result within {round(request.deadline, 3):g} s had become unlikely, and other "
                "tasks needed the places: allow more time, or add providers"
            )
        case "deadline":
            return f"no result came within {round(request.deadline, 3):g} s: allow more time"
        case _:
            return "the consumer cancelled the task"
