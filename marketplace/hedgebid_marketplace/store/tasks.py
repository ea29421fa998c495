"""A task as a row, reading it back, setting aside what cannot be read, and forgetting old ones."""

import base64
import contextlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter, ValidationError
from sqlalchemy import Connection, select

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.store import rollups
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.schema import (
    CLOSED,
    FORGOTTEN,
    OPEN,
    SET_ASIDE,
    UNREADABLE,
    results,
    tasks,
)
from hedgebid_marketplace.store.tally import Tally, tally_of
from hedgebid_marketplace.store.transaction import Transaction, Values, marks
from hedgebid_marketplace.task import Task

SMALL = 1024
"""A payload or result of up to this many characters is kept in its task's row."""

# By default an infinite time would be written as null, and the task could not be read back.
_STATE: TypeAdapter[Task | None] = TypeAdapter(
    Task | None, config=ConfigDict(ser_json_inf_nan="constants")
)
_RESULTS = TypeAdapter(dict[str, Payload])
_HOLDS_RESULT = ("answered", "won")
_FORGET_AT_ONCE = 1000
_LOAD = (
    "SELECT tasks.key, skill, fingerprint, submitted_at, stage, status, state, results, "
    "coalesce(tasks.payload, payloads.payload) "
    "FROM tasks LEFT JOIN payloads ON payloads.key = tasks.key WHERE "
)

log = get_logger("store")


class StoredTask(NamedTuple):
    """`task` is None once it is forgotten, and if its status is "unreadable"."""

    key: str
    skill: str
    fingerprint: str
    submitted_at: float
    stage: int
    status: str
    task: Task | None


def row_of(task: Task, deposits: bool) -> dict[str, Any]:
    """The columns that change as a task goes on. `deposits` says whether it holds money.

    A task that cannot be dumped raises nothing: its row has a `fault`, and sets it aside.
    """
    award, ending, paid, done = task.award, task.ending, task.paid, task.done
    try:
        state = _STATE.serializer.to_json(task, exclude_defaults=True).decode()
        small = {
            hire.provider: hire.result
            for hire in task.plan
            if hire.result and hire.work in _HOLDS_RESULT and len(hire.result.data) <= SMALL
        }
        small_results = _RESULTS.serializer.to_json(small).decode() if small else None
    except (ValueError, RecursionError) as error:
        return faulty_row(f"it cannot be written as JSON: {cause_of(error)}", paid)
    hold = task.may_yet_spend if deposits and not done else 0
    return {
        "stage": CLOSED if done else OPEN,
        "status": task.status,
        "winner": ending and ending.winner,
        "spent": paid,
        "hold": hold,
        "elapsed": ending and ending.at,
        "predicted_success": award and award.success_probability,
        "predicted_spend": award and award.expected_spend,
        "predicted_elapsed": _predicted_elapsed(task),
        "state": state,
        "results": small_results,
        "chain": task.request.chain,
        # The rest are no columns of the task.
        "cover": hold + paid if deposits else 0,
        "tally": tally_of(task).dump() if done else None,
    }


def faulty_row(fault: str, spent: int | None = None) -> dict[str, Any]:
    """A row that sets its task aside. Give `spent` if the change carries transfers."""
    return {"fault": fault, "spent": spent, "hold": 0, "cover": 0}


def cause_of(error: BaseException) -> str:
    """A short reason that quotes no bid or payload, and that any database can hold."""
    if isinstance(error, ValidationError):
        first = error.errors(include_input=False)[0]
        text = f"{'.'.join(map(str, first['loc'][:4]))} {first['msg']}".strip()
    else:
        text = str(error).partition("\n")[0] or type(error).__name__
    return ascii(text[:200])[1:-1]


def _predicted_elapsed(task: Task) -> float | None:
    if task.award is None or task.award.expected_time is None:
        return None
    return (task.awarded_at or 0) + task.award.expected_time


def packed(result: Payload) -> tuple[str, bytes]:
    """A large result's encoding and data, without the third that base64 adds."""
    if result.type == "bytes":
        with contextlib.suppress(ValueError):
            raw = result.to_bytes()
            if base64.b64encode(raw).decode() == result.data:
                return "raw", raw
    return result.type, result.data.encode(errors="surrogatepass")


def _unpacked(encoding: str, data: bytes) -> Payload:
    if encoding == "raw":
        return Payload.of_bytes(data)
    return Payload.model_validate({"type": encoding, "data": data.decode(errors="surrogatepass")})


def _parse(state: str, small: str | None, large: Mapping[str, tuple[str, bytes]]) -> Task:
    task = _STATE.validate_json(state)
    if task is None:
        raise ValueError("its state is empty")
    kept = _RESULTS.validate_json(small) if small else {}
    for hire in task.plan:
        if hire.work in _HOLDS_RESULT:
            if hire.provider in kept:
                hire.result = kept[hire.provider]
            elif hire.provider in large:
                hire.result = _unpacked(*large[hire.provider])
    return task


def read_task(connection: Connection, key: str) -> Task | None:
    """A task without its payload, or None if it is unknown or forgotten.

    Raises ValueError if it cannot be read.
    """
    row = connection.execute(select(tasks.c.state, tasks.c.results).filter_by(key=key)).first()
    if row is None or row.state is None:
        return None
    found = connection.execute(select(results).filter_by(key=key))
    return _parse(row.state, row.results, {one.provider: (one.encoding, one.data) for one in found})


def find(transaction: Transaction, keys: Collection[str]) -> dict[str, StoredTask]:
    """The stored tasks among `keys`. One that cannot be read is set aside."""
    found = _load(transaction, f"tasks.key IN {marks(keys)}", *keys) if keys else []
    return {stored.key: stored for stored in found}


def _load(transaction: Transaction, condition: str, *values: object) -> list[StoredTask]:
    rows = transaction.rows(_LOAD + condition, *values)
    large: dict[str, dict[str, tuple[str, bytes]]] = {}
    if rows:
        query = (
            "SELECT tasks.key, provider, encoding, data "
            f"FROM tasks JOIN results ON results.key = tasks.key WHERE {condition}"
        )
        for key, provider, encoding, data in transaction.rows(query, *values):
            large.setdefault(key, {})[provider] = encoding, data
    found: list[StoredTask] = []
    for row in rows:
        # Parsing thousands would otherwise look to PostgreSQL like a frozen auctioneer.
        if len(found) % 500 == 499:
            transaction.run("SELECT 1")
        found.append(_stored(transaction, row, large.get(row[0], {})))
    return sorted(found, key=lambda stored: (stored.submitted_at, stored.key))


def _stored(
    transaction: Transaction, row: Values, large: Mapping[str, tuple[str, bytes]]
) -> StoredTask:
    key, skill, fingerprint, submitted_at, stage, status, state, small, payload = row
    task = None
    if stage in (OPEN, CLOSED):
        try:
            task = _parse(state or "null", small, large)
            if payload:
                task.payload = Payload.model_validate_json(payload)
        except (ValueError, TypeError, RecursionError) as error:
            fault = f"it cannot be read: {cause_of(error)}"
            set_aside(transaction, key, fault, transaction.now())
            task, stage, status = None, SET_ASIDE, UNREADABLE
    return StoredTask(key, skill, fingerprint, submitted_at, stage, status, task)


def set_aside(
    transaction: Transaction, key: str, fault: str, at: float, spent: int | None = None
) -> None:
    """End a task for good and free its hold. Its last state stays, for whoever looks into it."""
    for (before,) in transaction.rows("SELECT spent FROM tasks WHERE key = ?", key):
        spent = before if spent is None else spent
        rollups.count_closing(transaction, [(key, Tally(UNREADABLE, spent).dump())])
    transaction.run(
        "UPDATE tasks SET stage = ?, status = ?, fault = ?, hold = 0, payload = NULL, "
        "updated_at = ?, spent = ? WHERE key = ?",
        *(SET_ASIDE, UNREADABLE, fault, at, spent, key),
    )
    transaction.run("DELETE FROM payloads WHERE key = ?", key)
    log.error("task set aside", task=key, cause=fault)


class Tasks:
    """The stored tasks. Every method raises StoreError if the database fails."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, key: str) -> StoredTask | None:
        """One task, or None if the key was never used."""
        with self._database.transaction() as transaction:
            return find(transaction, [key]).get(key)

    def skill_of(self, key: str) -> str | None:
        """The skill of a task, or None if the key was never used. It holds up no writer."""
        with self._database.reading() as connection:
            skill: str | None = connection.scalar(select(tasks.c.skill).filter_by(key=key))
            return skill

    def open_in(self, skill: str) -> list[StoredTask]:
        """A skill's unfinished tasks, oldest first."""
        # With the plus, SQLite reads the few open tasks and not all of the skill's.
        column = "+skill" if self._database.is_sqlite else "skill"
        with self._database.transaction() as transaction:
            return _load(transaction, f"stage = {OPEN} AND {column} = ?", skill)

    def forget_older_than(self, seconds: float) -> bool:
        """Drop some old tasks' bids and results, and say whether more are left.

        The row stays, so that the task's id never runs again and the books still verify.
        """
        with self._database.transaction() as transaction:
            skip_locked = "" if transaction.is_sqlite else " FOR UPDATE SKIP LOCKED"
            old = f"tasks WHERE stage IN (?, ?) AND updated_at < ? LIMIT ?{skip_locked}"
            values = CLOSED, SET_ASIDE, transaction.now() - seconds, _FORGET_AT_ONCE
            keys = [key for (key,) in transaction.many_rows("key", old, *values)]
            if keys:
                forget = f"UPDATE tasks SET stage = {FORGOTTEN}, state = NULL, results = NULL"
                transaction.run(f"{forget} WHERE key IN {marks(keys)}", *keys)
                transaction.run(f"DELETE FROM results WHERE key IN {marks(keys)}", *keys)
            return len(keys) == _FORGET_AT_ONCE
