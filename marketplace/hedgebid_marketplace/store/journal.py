"""The auctioneer's decisions, many to a transaction, written only while it holds their leases."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select, text, update
from sqlalchemy.dialects import postgresql, sqlite

from hedgebid_marketplace.store import ledger
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.schema import history, leases, payloads, tasks
from hedgebid_marketplace.store.tasks import StoredTask, find

# The row locks make a takeover wait for this transaction, or this transaction see the takeover.
_HELD = (
    select(leases.c.skill, leases.c.epoch)
    .where(leases.c.holder == bindparam("holder"))
    .with_for_update(read=True)
)
_UPDATE_TASK = update(tasks).where(tasks.c.key == bindparam("target"))
_ADD_PAYLOAD = insert(payloads)
_DROP_PAYLOAD = delete(payloads).where(payloads.c.key == bindparam("target"))
_ADD_RECORD = insert(history)
_ADD_SCORE = text(
    "INSERT INTO scores (skill, provider, hires, wins, failures, earned) "
    "VALUES (:skill, :provider, 1, :wins, :failures, :earned) "
    "ON CONFLICT (skill, provider) DO UPDATE SET hires = scores.hires + 1, "
    "wins = scores.wins + excluded.wins, failures = scores.failures + excluded.failures, "
    "earned = scores.earned + excluded.earned"
)
_SET_MEMO = text(
    "INSERT INTO learners (skill, memo, seeded) VALUES (:skill, :memo, 0) "
    "ON CONFLICT (skill) DO UPDATE SET memo = excluded.memo"
)


class Admission(NamedTuple):
    """What is stored once, with a new task."""

    consumer: str
    fingerprint: str
    submitted_at: float
    payload: str | None


@dataclass(slots=True)
class Change:
    key: str
    skill: str
    row: dict[str, Any]
    admission: Admission | None = None
    transfers: list[Transfer] = field(default_factory=list)
    ended: bool = False
    record: str | None = None
    scores: list[dict[str, Any]] = field(default_factory=list)


@dataclass(slots=True)
class Batch:
    holder: str
    epochs: dict[str, int]
    at: float
    changes: list[Change]
    memos: dict[str, str]
    lookups: set[str]


@dataclass(slots=True)
class Committed:
    lost: set[str]  # skills whose lease has gone: nothing of theirs was written
    short: dict[str, int]  # new tasks that their deposit cannot cover, with what it has
    taken: set[str]  # new tasks whose key is in use
    found: dict[str, StoredTask]  # the lookups and the taken keys


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database
        dialect_insert = sqlite.insert if database.is_sqlite else postgresql.insert
        self._admit = dialect_insert(tasks).on_conflict_do_nothing().returning(tasks.c.key)

    def commit(self, batch: Batch) -> Committed:
        with self._database.writing() as connection:
            rows = connection.execute(_HELD, {"holder": batch.holder})
            held = {row.skill: row.epoch for row in rows}
            lost = {skill for skill, epoch in batch.epochs.items() if held.get(skill) != epoch}
            changes = [change for change in batch.changes if change.skill not in lost]
            new = [change for change in changes if change.admission]
            old = [change for change in changes if not change.admission]
            ledger.post(
                connection,
                [transfer for change in old for transfer in change.transfers],
                batch.at,
                lock=[c.admission.consumer for c in new if c.admission and c.row["hold"]],
            )
            _run(
                connection,
                _UPDATE_TASK,
                [change.row | {"target": change.key, "updated_at": batch.at} for change in old],
            )
            _run(connection, _DROP_PAYLOAD, [{"target": c.key} for c in old if c.ended])
            short = _short_of_funds(connection, new)
            new = [change for change in new if change.key not in short]
            taken = self._insert(connection, new, batch.at)
            _run(
                connection,
                _ADD_RECORD,
                [
                    {"skill": change.skill, "record": change.record}
                    for change in old
                    if change.record
                ],
            )
            _run(connection, _ADD_SCORE, [score for change in old for score in change.scores])
            _run(
                connection,
                _SET_MEMO,
                [{"skill": s, "memo": memo} for s, memo in batch.memos.items() if s not in lost],
            )
            return Committed(lost, short, taken, find(connection, batch.lookups | taken))

    def _insert(self, connection: Connection, new: list[Change], at: float) -> set[str]:
        admissions = {change.key: change.admission for change in new if change.admission}
        if not admissions:
            return set()
        rows = [
            change.row
            | {
                "key": change.key,
                "skill": change.skill,
                "consumer": admissions[change.key].consumer,
                "fingerprint": admissions[change.key].fingerprint,
                "submitted_at": admissions[change.key].submitted_at,
                "updated_at": at,
            }
            for change in new
        ]
        inserted = set(connection.scalars(self._admit, rows))
        _run(
            connection,
            _ADD_PAYLOAD,
            [
                {"key": key, "payload": admission.payload}
                for key, admission in admissions.items()
                if key in inserted and admission.payload
            ],
        )
        return admissions.keys() - inserted


def _short_of_funds(connection: Connection, new: list[Change]) -> dict[str, int]:
    holding = [change for change in new if change.row["hold"]]
    if not holding:
        return {}
    keys = [change.key for change in holding]
    repeats = set(connection.scalars(select(tasks.c.key).where(tasks.c.key.in_(keys))))
    funds: dict[str, int] = {}
    short = {}
    for change in holding:
        if change.admission is None or change.key in repeats:
            continue
        account = change.admission.consumer
        if account not in funds:
            funds[account] = ledger.available(connection, account)
        if change.row["hold"] > funds[account]:
            short[change.key] = funds[account]
        else:
            funds[account] -= change.row["hold"]
    return short


def _run(connection: Connection, statement: Any, rows: list[dict[str, Any]]) -> None:
    if rows:
        connection.execute(statement, rows)
