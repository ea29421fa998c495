"""What a task's progress adds to the store: its row, payments, history and scores."""

from hedgebid_marketplace.learning.records import Outcome, Run, TaskRecord
from hedgebid_marketplace.service.active import ActiveTask
from hedgebid_marketplace.store.journal import Change
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.tasks import row_of
from hedgebid_marketplace.task import HireState, Task
from hedgebid_marketplace.task.state import FAULTS


def take_change(live: ActiveTask, at: float, deposits: bool) -> tuple[Change, TaskRecord | None]:
    """Everything since the last commit, which is cleared."""
    task, key = live.task, live.key
    change = Change(key, task.skill, row_of(task, deposits), live.admission, ended=live.ended)
    change.transfers = [
        Transfer(f"{key}/{provider}", "hire", task.consumer, provider, amount, key)
        for provider, amount in live.payments
    ]
    record = None
    if live.settled and task.award:
        record = record_of(task, at)
        change.record = record.model_dump_json(exclude_defaults=True)
        change.scores = [
            {
                "skill": task.skill,
                "provider": hire.provider,
                "wins": int(hire.work == "won"),
                "failures": int(hire.work in FAULTS),
                "earned": hire.payment if hire.pay == "paid" else 0,
            }
            for hire in task.plan
            if hire.hired_at is not None
        ]
    live.payments, live.ended, live.settled = [], False, False
    return change, record


def record_of(task: Task, at: float) -> TaskRecord:
    runs = [
        Run(
            provider=hire.provider,
            outcome=outcome,
            seconds=max(0.0, hire.ended_at - hire.hired_at),
            start=max(0.0, hire.hired_at - (task.awarded_at or 0)),
        )
        for hire in task.plan
        if hire.hired_at is not None and hire.ended_at is not None and (outcome := _outcome(hire))
    ]
    return TaskRecord(
        at=at,
        runs=tuple(runs),
        task_class=task.request.task_class,
        deadline=task.request.deadline,
        completed=task.status == "completed",
    )


def _outcome(hire: HireState) -> Outcome | None:
    if hire.work in FAULTS:
        return "failed"
    if hire.work == "won":
        return "ok"
    # A hire whose cancel overtook it says nothing of how long the work takes.
    return "censored" if hire.pay == "paid" else None
