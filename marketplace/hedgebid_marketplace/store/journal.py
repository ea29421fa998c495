"""The auctioneer's decisions, many to a transaction, written only while it holds their leases.

A batch is written with one statement for each table. If the database refuses a value, the batch is
written again one change at a time, so that only the task at fault is set aside.
"""

from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, NamedTuple

from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.store import ledger, rollups
from hedgebid_marketplace.store.database import Database, UnfitData
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.schema import OPEN
from hedgebid_marketplace.store.tasks import (
    SMALL,
    StoredTask,
    cause_of,
    faulty_row,
    find,
    packed,
    set_aside,
)
from hedgebid_marketplace.store.transaction import Transaction, marks

# The driver raises the last three itself, for a number or a text that it cannot pass on.
_UNFIT = (UnfitData, OverflowError, ValueError, TypeError)

_CHANGING = (
    *("stage", "status", "winner", "spent", "hold", "elapsed"),
    *("predicted_success", "predicted_spend", "predicted_elapsed", "state", "results"),
)
_changing = itemgetter(*_CHANGING)
_ADMIT = (
    f"INSERT INTO tasks ({', '.join(_CHANGING)}, updated_at, payload, key, "
    "skill, chain, consumer, fingerprint, submitted_at) VALUES {}"
)
_UPDATE_ONE = (
    f"UPDATE tasks SET {', '.join(f'{name} = ?' for name in _CHANGING)}, updated_at = ?, "
    "payload = CASE WHEN ? THEN NULL ELSE payload END WHERE key = ?"
)
_UPDATE_MANY = (
    "UPDATE tasks SET "
    + ", ".join(f"{name} = column{n}" for n, name in enumerate((*_CHANGING, "updated_at"), 1))
    + f", payload = CASE WHEN column{len(_CHANGING) + 2} THEN NULL ELSE payload END "
    + f"FROM (VALUES {{}}) WHERE key = column{len(_CHANGING) + 3}"
)
_ADD_PAYLOAD = "INSERT INTO payloads (key, payload) VALUES (?, ?)"
_ADD_RESULT = (
    "INSERT INTO results (key, provider, encoding, data) VALUES (?, ?, ?, ?) "
    "ON CONFLICT (key, provider) DO UPDATE SET encoding = excluded.encoding, data = excluded.data"
)
_DROP_OTHER_RESULTS = (
    "DELETE FROM results WHERE key IN {} AND provider != "
    "(SELECT coalesce(winner, '') FROM tasks WHERE tasks.key = results.key)"
)
_ADD_RECORDS = "INSERT INTO history (skill, record) VALUES {}"
_score = itemgetter("skill", "provider", "wins", "failures", "earned")
_ADD_SCORES = (
    "INSERT INTO scores (skill, provider, wins, failures, earned, hires) VALUES {} "
    "ON CONFLICT (skill, provider) DO UPDATE SET hires = scores.hires + 1, "
    "wins = scores.wins + excluded.wins, failures = scores.failures + excluded.failures, "
    "earned = scores.earned + excluded.earned"
)
_SET_SUSPENSION_STATE = (
    "INSERT INTO learners (skill, memo, seeded) VALUES (?, ?, 0) "
    "ON CONFLICT (skill) DO UPDATE SET memo = excluded.memo"
)


class Admission(NamedTuple):
    """What is stored once, with a new task. `payload` is a Payload as JSON."""

    consumer: str
    fingerprint: str
    submitted_at: float
    payload: str | None


@dataclass(slots=True)
class Change:
    """What one task has to store. `row` comes from `row_of`, or from `faulty_row`."""

    key: str
    skill: str
    row: dict[str, Any]
    admission: Admission | None = None
    transfers: list[Transfer] = field(default_factory=list)
    ended: bool = False
    """If true, the payload and the results of all but the winner are dropped."""
    record: str | None = None
    scores: list[dict[str, Any]] = field(default_factory=list)
    results: dict[str, Payload] = field(default_factory=dict)
    """The results that have come since the last change, by provider."""


@dataclass(slots=True)
class Batch:
    """One commit. It has at most one change for each key."""

    holder: str
    epochs: dict[str, int]
    at: float
    changes: list[Change]
    suspension_states: dict[str, str]
    lookups: set[str]


@dataclass(slots=True)
class Committed:
    """What was not written as asked, and what was looked up."""

    lost: set[str] = field(default_factory=set)
    """Skills whose lease has gone: nothing of theirs was written."""
    short: dict[str, int] = field(default_factory=dict)
    """New tasks that their deposit cannot cover, with what it has."""
    taken: set[str] = field(default_factory=set)
    """New tasks whose key is in use."""
    found: dict[str, StoredTask] = field(default_factory=dict)
    """The lookups and the taken keys."""
    failed: dict[str, str] = field(default_factory=dict)
    """Tasks that could not be written, with the cause. A new one is not stored at all, and any
    other is set aside."""


class Journal:
    """Writes batches."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def commit(self, batch: Batch) -> Committed:
        """Store a batch durably. Raises StoreError, after which any part of it may be stored."""
        try:
            return self._commit(batch)
        except _UNFIT:
            pass
        whole = self._commit(replace(batch, changes=[]))
        for change in batch.changes:
            part = self._commit_alone(replace(batch, suspension_states={}, lookups=set()), change)
            whole.lost |= part.lost
            whole.short |= part.short
            whole.taken |= part.taken
            whole.found |= part.found
            whole.failed |= part.failed
        return whole

    def _commit_alone(self, batch: Batch, change: Change) -> Committed:
        try:
            return self._commit(replace(batch, changes=[change]))
        except _UNFIT as error:
            fault = f"it cannot be written: {cause_of(error)}"
        if change.admission:
            return Committed(failed={change.key: fault})
        # Providers that have started are still paid, unless a payment is the trouble.
        row = faulty_row(fault, change.row["spent"])
        try:
            paying = Change(change.key, change.skill, row, transfers=change.transfers)
            return self._commit(replace(batch, changes=[paying]))
        except _UNFIT:
            bare = Change(change.key, change.skill, faulty_row(fault))
            return self._commit(replace(batch, changes=[bare]))

    def _commit(self, batch: Batch) -> Committed:
        with self._database.transaction() as transaction:
            done = Committed(lost=_lost(transaction, batch))
            changes = [change for change in batch.changes if change.skill not in done.lost]
            old = [change for change in changes if not change.admission]
            new = [change for change in changes if change.admission]
            if new:
                keys = [change.key for change in new]
                used = transaction.rows(f"SELECT key FROM tasks WHERE key IN {marks(keys)}", *keys)
                done.taken = {key for (key,) in used}
                new = [change for change in new if change.key not in done.taken]
            done.failed = {c.key: c.row["fault"] for c in (*old, *new) if "fault" in c.row}
            new = [change for change in new if change.key not in done.failed]
            if any(change.row["cover"] for change in new):
                # What the older tasks no longer need is free for the new ones.
                ledger.lock(transaction, _accounts(old + new))
                _write(transaction, old, batch.at)
                done.short = _short_of_funds(transaction, new)
                _write(transaction, [c for c in new if c.key not in done.short], batch.at)
            else:
                _write(transaction, old + new, batch.at)
            states = [one for one in batch.suspension_states.items() if one[0] not in done.lost]
            transaction.each(_SET_SUSPENSION_STATE, states)
            done.found = find(transaction, batch.lookups | done.taken)
            return done


def _lost(transaction: Transaction, batch: Batch) -> set[str]:
    if not batch.epochs:
        return set()
    # The row locks make a takeover wait for this transaction, or this transaction see the takeover.
    lock = "" if transaction.is_sqlite else " FOR SHARE"
    query = f"SELECT skill, epoch FROM leases WHERE holder = ? AND skill IN {marks(batch.epochs)}"
    held: dict[str, int] = dict(transaction.rows(query + lock, batch.holder, *batch.epochs))
    return {skill for skill, epoch in batch.epochs.items() if held.get(skill) != epoch}


def _accounts(changes: list[Change]) -> list[str]:
    accounts = [change.admission.consumer for change in changes if change.admission]
    for change in changes:
        for transfer in change.transfers:
            accounts += transfer.payer, transfer.payee
    return accounts


def _short_of_funds(transaction: Transaction, new: list[Change]) -> dict[str, int]:
    funds: dict[str, int] = {}
    short = {}
    for change in new:
        if change.admission and (cover := change.row["cover"]):
            account = change.admission.consumer
            if account not in funds:
                funds[account] = ledger.available(transaction, account)
            if cover > funds[account]:
                short[change.key] = funds[account]
            else:
                funds[account] -= cover
    return short


def _write(transaction: Transaction, changes: list[Change], at: float) -> None:
    if transfers := [transfer for change in changes for transfer in change.transfers]:
        ledger.post(transaction, transfers, at)
    sound = []
    for change in changes:
        if "fault" not in change.row:
            sound.append(change)
        # An outcome that is stored for good stands, whatever came after it.
        elif transaction.rows("SELECT 1 FROM tasks WHERE key = ? AND stage = ?", change.key, OPEN):
            set_aside(transaction, change.key, change.row["fault"], at, change.row["spent"])
    _admit(transaction, sound, at)
    _update(transaction, [change for change in sound if not change.admission], at)
    large = [
        (change.key, provider, *packed(result))
        for change in sound
        for provider, result in change.results.items()
        if len(result.data) > SMALL and (not change.ended or provider == change.row["winner"])
    ]
    transaction.each(_ADD_RESULT, large)
    transaction.insert(_ADD_RECORDS, [(c.skill, c.record) for c in sound if c.record])
    transaction.insert(_ADD_SCORES, [(*_score(s), 1) for change in sound for s in change.scores])


def _admit(transaction: Transaction, changes: list[Change], at: float) -> None:
    rows, large, closed = [], [], []
    for change in changes:
        if change.admission is None:
            continue
        key, row = change.key, change.row
        consumer, fingerprint, submitted_at, payload = change.admission
        if change.ended:
            payload = None
        elif payload and len(payload) > SMALL:
            large.append((key, payload))
            payload = None
        once = change.skill, row["chain"], consumer, fingerprint, submitted_at
        rows.append((*_changing(row), at, payload, key, *once))
        if row["stage"] != OPEN:
            closed.append((change.skill, submitted_at, row["tally"]))
    transaction.insert(_ADMIT, rows)
    transaction.each(_ADD_PAYLOAD, large)
    rollups.count_new(transaction, closed)


def _update(transaction: Transaction, changes: list[Change], at: float) -> None:
    closing = [(c.key, c.row["tally"]) for c in changes if c.row["stage"] != OPEN]
    rollups.count_closing(transaction, closing)
    rows = [(*_changing(change.row), at, change.ended, change.key) for change in changes]
    if transaction.is_sqlite and len(rows) > 1:
        transaction.insert(_UPDATE_MANY, rows)
    else:
        transaction.each(_UPDATE_ONE, rows)
    if ended := [change.key for change in changes if change.ended]:
        transaction.run(f"DELETE FROM payloads WHERE key IN {marks(ended)}", *ended)
        transaction.run(_DROP_OTHER_RESULTS.format(marks(ended)), *ended)
