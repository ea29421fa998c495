"""Double-entry books in integer millionths. Entries are never changed or expired."""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, case, func, or_, select

from hedgebid_broker.protocol.money import as_decimal
from hedgebid_marketplace.store.database import Database, StoreError
from hedgebid_marketplace.store.schema import balances, postings, tasks
from hedgebid_marketplace.store.transaction import Transaction

# The other side of deposits and withdrawals. No agent can have this name.
OUTSIDE = "(outside)"
_MOST_FAULTS = 100

_ADD_TO_BALANCES = (
    "INSERT INTO balances (account, amount) VALUES {} "
    "ON CONFLICT (account) DO UPDATE SET amount = balances.amount + excluded.amount"
)
_POST = (
    "INSERT INTO postings (side, account, counterparty, amount, at, reference, kind, task, note) "
    "VALUES {}"
)
_AVAILABLE = (
    "SELECT (SELECT amount FROM balances WHERE account = ?), "
    "(SELECT sum(hold) FROM tasks WHERE consumer = ? AND hold > 0 AND stage = 0)"
)


class Transfer(NamedTuple):
    """Money that moves once. In a "refund" the payer is the provider, and the amount positive."""

    reference: str
    kind: str
    payer: str
    payee: str
    amount: int
    task: str | None = None
    note: str | None = None


class LedgerEntry(NamedTuple):
    """One account's side of a transfer, with its balance afterwards."""

    at: float
    account: str
    counterparty: str
    amount: int
    balance: int
    kind: str
    task: str | None
    note: str | None


def post(transaction: Transaction, transfers: Sequence[Transfer], at: float) -> None:
    """Book the transfers. Their accounts stay locked until the commit."""
    changes: Counter[str] = Counter()
    rows = []
    for reference, kind, payer, payee, amount, task, note in transfers:
        changes[payer] -= amount
        changes[payee] += amount
        rows.append(("debit", payer, payee, -amount, at, reference, kind, task, note))
        rows.append(("credit", payee, payer, amount, at, reference, kind, task, note))
    # In one order everywhere, or two auctioneers could deadlock.
    transaction.insert(_ADD_TO_BALANCES, sorted(changes.items()))
    transaction.insert(_POST, rows)


def lock(transaction: Transaction, accounts: Iterable[str]) -> None:
    """Keep other writers from these accounts until the commit."""
    transaction.insert(_ADD_TO_BALANCES, [(account, 0) for account in sorted(set(accounts))])


def available(transaction: Transaction, account: str) -> int:
    """The balance, less what the account's open tasks may yet spend."""
    ((balance, held),) = transaction.rows(_AVAILABLE, account, account)
    return int(balance or 0) - int(held or 0)


class Ledger:
    """The books of a market. Every method raises StoreError if the database fails."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.where = database.where

    def balances(self) -> dict[str, int]:
        """Millionths by account. They sum to zero."""
        with self._database.reading() as connection:
            return _balances(connection)

    def deposit(self, account: str, amount: int, note: str | None = None) -> None:
        """Add millionths to an account. Raises ValueError unless the amount is positive."""
        self._move("deposit", OUTSIDE, account, amount, note)

    def withdraw(self, account: str, amount: int, note: str | None = None) -> None:
        """Take millionths out. Raises StoreError if open tasks may still need them."""
        self._move("withdrawal", account, OUTSIDE, amount, note)

    def statement(self, account: str | None = None) -> Iterator[LedgerEntry]:
        """Entries in order, with running balances, read as they are needed."""
        query = select(postings).order_by(postings.c.id).execution_options(yield_per=1000)
        if account is not None:
            query = query.where(postings.c.account == account)
        running: Counter[str] = Counter()
        with self._database.reading() as connection:
            for row in connection.execute(query):
                running[row.account] += row.amount
                yield LedgerEntry(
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
        with self._database.transaction() as transaction:
            post(transaction, [transfer], transaction.now())
            if payer != OUTSIDE and (left := available(transaction, payer)) < 0:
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
    net = case((postings.c.kind == "refund", -postings.c.amount), else_=postings.c.amount)
    paid = (
        select(postings.c.task, func.sum(net).label("total"))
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
