"""What a task's progress adds to the store: its row, payments, history and scores."""

from hedgebid_marketplace.learning.records import Run, TaskRecord
from hedgebid_marketplace.service.active import ActiveTask
from hedgebid_marketplace.store.journal import Change
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.tasks import cause_of, faulty_row, row_of
from hedgebid_marketplace.task import HireState, Task
from hedgebid_marketplace.task.state import FAULTS


def take_change(
    active: ActiveTask, at: float, deposits: bool, fault: Exception | None = None
) -> tuple[Change, TaskRecord | None]:
    """Everything since the last commit, which is cleared. With a `fault` the task is set aside."""
    task, key = active.task, active.key
    change = Change(key, task.skill, {}, active.admission, ended=active.ended)
    change.transfers = [
        Transfer(f"{key}/{provider}", "hire", task.consumer, provider, amount, key)
        for provider, amount in active.payments
    ]
    change.transfers += [
        Transfer(f"{key}/{provider}/refund/{n}", "refund", provider, task.consumer, amount, key)
        for provider, amount, n in active.refunds
    ]
    change.results, settled, record = active.results, active.settled, None
    active.payments, active.refunds, active.results = [], [], {}
    active.ended = active.settled = False
    try:
        if fault:
            raise fault
        change.row = row_of(task, deposits)
        if settled and task.award:
            change.scores = [_score(task, h) for h in task.plan if h.hired_at is not None]
        if settled and task.award and not task.disturbed:
            record = record_of(task, at)
            change.record = record.model_dump_json(exclude_defaults=True)
    except Exception as error:
        change.row, record = faulty_row(cause_of(error), task.paid), None
    return change, record


def record_of(task: Task, at: float) -> TaskRecord:
    return TaskRecord(
        at=at,
        runs=tuple(run for hire in task.plan if (run := _run(task, hire))),
        task_class=task.request.task_class,
        deadline=task.request.deadline,
        completed=task.status == "completed" or task.stream is not None,
        consumer=task.consumer,
        stream=task.request.stream,
        predicted_success=task.award and task.award.success_probability,
    )


def _run(task: Task, hire: HireState) -> Run | None:
    if hire.hired_at is None or hire.ended_at is None:
        return None
    streamed = task.stream is not None and task.stream.provider == hire.provider
    seconds = max(0.0, hire.ended_at - hire.hired_at)
    start = max(0.0, hire.hired_at - (task.awarded_at or 0))
    if hire.rejected:
        return Run(provider=hire.provider, outcome="rejected", seconds=seconds, start=start)
    if hire.work in FAULTS:
        fault = "broken" if streamed else hire.work
        return Run(
            provider=hire.provider, outcome="failed", seconds=seconds, start=start, fault=fault
        )
    if hire.work == "won" or streamed:
        return Run(provider=hire.provider, outcome="ok", seconds=seconds, start=start)
    if hire.pay != "paid":
        return None  # A hire whose cancel overtook it says nothing of how long the work takes.
    return Run(provider=hire.provider, outcome="censored", seconds=seconds, start=start)


def _score(task: Task, hire: HireState) -> dict[str, str | int]:
    return {
        "skill": task.skill,
        "provider": hire.provider,
        "wins": int(hire.work == "won"),
        "failures": int(hire.work in FAULTS and not (hire.rejected or task.disturbed)),
        "earned": hire.cost if hire.pay == "paid" else 0,
    }
