"""Reading stored tasks, and forgetting old ones."""

from collections.abc import Collection
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, select, update

from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.schema import CLOSED, FORGOTTEN, OPEN, payloads, tasks
from hedgebid_marketplace.task import Task

_STATE = TypeAdapter(Task)
_FORGET_AT_ONCE = 1000


class StoredTask(NamedTuple):
    key: str
    skill: str
    fingerprint: str
    submitted_at: float
    stage: int
    status: str
    task: Task | None  # None once forgotten


def row_of(task: Task, deposits: bool) -> dict[str, Any]:
    """The columns that change as a task goes on."""
    award, ending, paid = task.award, task.ending, task.paid
    return {
        "stage": CLOSED if task.done else OPEN,
        "status": task.status,
        "winner": ending and ending.winner,
        "spent": paid,
        "hold": _most_it_may_spend(task) - paid if deposits else 0,
        "elapsed": ending and ending.at,
        "predicted_success": award and award.success_probability,
        "predicted_spend": award and award.expected_spend,
        "predicted_elapsed": _predicted_elapsed(task),
        "state": _STATE.dump_json(task, exclude_defaults=True).decode(),
    }


def _predicted_elapsed(task: Task) -> float | None:
    if task.award is None or task.award.expected_time is None:
        return None
    return (task.awarded_at or 0) + task.award.expected_time


def _most_it_may_spend(task: Task) -> int:
    if task.award is None and task.ending is None:
        return (task.rules.max_hires or 0) * task.rules.max_price
    return sum(hire.payment for hire in task.plan if hire.work != "dropped" and hire.pay != "void")


def find(connection: Connection, keys: Collection[str]) -> dict[str, StoredTask]:
    return {found.key: found for found in _load(connection, tasks.c.key.in_(keys))} if keys else {}


def _load(connection: Connection, *conditions: ColumnElement[bool]) -> list[StoredTask]:
    query = (
        select(tasks, payloads.c.payload)
        .outerjoin(payloads, payloads.c.key == tasks.c.key)
        .where(*conditions)
    )
    found = []
    for row in connection.execute(query):
        task = _STATE.validate_json(row.state) if row.state else None
        if task and row.payload:
            task.payload = Payload.model_validate_json(row.payload)
        found.append(
            StoredTask(
                row.key, row.skill, row.fingerprint, row.submitted_at, row.stage, row.status, task
            )
        )
    return sorted(found, key=lambda stored: (stored.submitted_at, stored.key))


class Tasks:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, key: str) -> StoredTask | None:
        with self._database.reading() as connection:
            return find(connection, [key]).get(key)

    def open_in(self, skill: str) -> list[StoredTask]:
        with self._database.reading() as connection:
            return _load(connection, tasks.c.stage == OPEN, tasks.c.skill == skill)

    def forget_older_than(self, seconds: float) -> bool:
        """Drop some old tasks' bids and results, and say whether more are left.

        The row stays, so that the task's id never runs again and the books still verify.
        """
        with self._database.writing() as connection:
            before = self._database.now(connection) - seconds
            old = (
                select(tasks.c.key)
                .where(tasks.c.stage == CLOSED, tasks.c.updated_at < before)
                .limit(_FORGET_AT_ONCE)
                .with_for_update(skip_locked=True)
            )
            forget = update(tasks).where(tasks.c.key.in_(old)).values(stage=FORGOTTEN, state=None)
            return connection.execute(forget).rowcount == _FORGET_AT_ONCE
