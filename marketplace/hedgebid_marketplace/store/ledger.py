"""Double-entry books in integer millionths. Entries are never changed or expired."""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, insert, or_, select, text

from hedgebid_broker.protocol.money import as_decimal
from hedgebid_marketplace.store.database import Database, StoreError
from hedgebid_marketplace.store.schema import OPEN, balances, postings, tasks

# The other side of deposits and withdrawals. No agent can have this name.
OUTSIDE = "(outside)"
_MOST_FAULTS = 100

_ADD_TO_BALANCE = text(
    "INSERT INTO balances (account, amount) VALUES (:account, :amount) "
    "ON CONFLICT (account) DO UPDATE SET amount = balances.amount + excluded.amount"
)
_POST = insert(postings)


class Transfer(NamedTuple):
    reference: str
    kind: str
    payer: str
    payee: str
    amount: int
    task: str | None = None
    note: str | None = None


class Entry(NamedTuple):
    at: float
    account: str
    counterparty: str
    amount: int
    balance: int
    kind: str
    task: str | None
    note: str | None


def post(
    connection: Connection, transfers: Sequence[Transfer], at: float, lock: Iterable[str] = ()
) -> None:
    """Book the transfers, and lock their accounts and those in `lock` until the commit."""
    changes = dict.fromkeys(lock, 0)
    rows = []
    for transfer in transfers:
        for side, account, counterparty, amount in (
            ("debit", transfer.payer, transfer.payee, -transfer.amount),
            ("credit", transfer.payee, transfer.payer, transfer.amount),
        ):
            changes[account] = changes.get(account, 0) + amount
            rows.append(
                {
                    "at": at,
                    "reference": transfer.reference,
                    "side": side,
                    "kind": transfer.kind,
                    "account": account,
                    "counterparty": counterparty,
                    "amount": amount,
                    "task": transfer.task,
                    "note": transfer.note,
                }
            )
    if changes:
        # In one order everywhere, or two auctioneers could deadlock.
        ordered = [{"account": name, "amount": changes[name]} for name in sorted(changes)]
        connection.execute(_ADD_TO_BALANCE, ordered)
    if rows:
        connection.execute(_POST, rows)


def available(connection: Connection, account: str) -> int:
    """The balance, less what the account's open tasks may yet spend."""
    balance = connection.scalar(select(balances.c.amount).where(balances.c.account == account))
    held = connection.scalar(
        select(func.sum(tasks.c.hold)).where(tasks.c.stage == OPEN, tasks.c.consumer == account)
    )
    return int(balance or 0) - int(held or 0)


class Ledger:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.where = database.where

    def balances(self) -> dict[str, int]:
        with self._database.reading() as connection:
            return _balances(connection)

    def deposit(self, account: str, amount: int, note: str | None = None) -> None:
        self._move("deposit", OUTSIDE, account, amount, note)

    def withdraw(self, account: str, amount: int, note: str | None = None) -> None:
        self._move("withdrawal", account, OUTSIDE, amount, note)

    def statement(self, account: str | None = None) -> Iterator[Entry]:
        """Entries in order, with running balances, read as they are needed."""
        query = select(postings).order_by(postings.c.id).execution_options(yield_per=1000)
        if account is not None:
            query = query.where(postings.c.account == account)
        running: Counter[str] = Counter()
        with self._database.reading() as connection:
            for row in connection.execute(query):
                running[row.account] += row.amount
                yield Entry(
                    row.at,
                    row.account,
                    row.counterparty,
                    row.amount,
                    running[row.account],
                    row.kind,
                    row.task,
                    row.note,
                )

    def verify(self) -> list[str]:
        """What is wrong with the books: nothing, unless the database was edited or damaged."""
        with self._database.reading() as connection:
            faults = [
                *_unbalanced_transfers(connection),
                *_wrong_balances(connection),
                *_wrong_spending(connection),
            ]
        return faults[:_MOST_FAULTS]

    def _move(self, kind: str, payer: str, payee: str, amount: int, note: str | None) -> None:
        if amount <= 0:
            raise ValueError(f"a {kind} must be at least 0.000001")
        transfer = Transfer(
            f"{kind}/{secrets.token_hex(12)}", kind, payer, payee, amount, None, note
        )
        with self._database.writing() as connection:
            post(connection, [transfer], self._database.now(connection))
            if payer != OUTSIDE and (left := available(connection, payer)) < 0:
                raise StoreError(
                    f"{payer} has only {as_decimal(left + amount)} that no open task may spend: "
                    "withdraw less"
                )


def _balances(connection: Connection) -> dict[str, int]:
    return dict(sorted((row.account, row.amount) for row in connection.execute(select(balances))))


def _unbalanced_transfers(connection: Connection) -> Iterator[str]:
    query = (
        select(postings.c.reference)
        .group_by(postings.c.reference)
        .having(or_(func.sum(postings.c.amount) != 0, func.count() != 2))
        .limit(_MOST_FAULTS)
    )
    for reference in connection.scalars(query):
        yield f"the transfer {reference} is not one debit and one equal credit"


def _wrong_balances(connection: Connection) -> Iterator[str]:
    query = select(postings.c.account, func.sum(postings.c.amount)).group_by(postings.c.account)
    summed = {account: int(total) for account, total in connection.execute(query)}
    kept = _balances(connection)
    for account in sorted(summed.keys() | kept.keys()):
        if summed.get(account, 0) != kept.get(account, 0):
            yield (
                f"the balance of {account} is {as_decimal(kept.get(account, 0))}, "
                f"but its entries sum to {as_decimal(summed.get(account, 0))}"
            )


def _wrong_spending(connection: Connection) -> Iterator[str]:
    paid = (
        select(postings.c.task, func.sum(postings.c.amount).label("total"))
        .where(postings.c.side == "credit", postings.c.task.is_not(None))
        .group_by(postings.c.task)
        .subquery()
    )
    total = func.coalesce(paid.c.total, 0)
    query = (
        select(tasks.c.key, tasks.c.spent, total)
        .outerjoin(paid, paid.c.task == tasks.c.key)
        .where(tasks.c.spent != total)
        .limit(_MOST_FAULTS)
    )
    for key, spent, booked in connection.execute(query):
        yield f"the task {key} spent {as_decimal(spent)}, but {as_decimal(int(booked))} is booked"
