import csv
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import Config, Json, plain, stored_market
from hedgebid_broker.protocol.money import MAX_AMOUNT, as_decimal, millionths_down
from hedgebid_broker.protocol.topics import check_id

if TYPE_CHECKING:
    from hedgebid_marketplace.store.ledger import Ledger

command = typer.Typer()

Csv = Annotated[bool, typer.Option("--csv", help="Print CSV that is safe in a spreadsheet.")]
Note = Annotated[str | None, typer.Option(help="Shown in statements.")]
Account = Annotated[str, typer.Argument(help="The account's name.")]
Amount = Annotated[float, typer.Argument(help="Above 0, and kept to six decimals.")]
Cell = str | Decimal | None

_STATEMENT = ("time", "account", "counterparty", "amount", "balance", "kind", "task", "note")


@command.callback(invoke_without_command=True)
def balances(
    context: typer.Context, as_json: Json = False, as_csv: Csv = False, config: Config = None
) -> None:
    """Show each account's balance: what it earned and deposited, less what it spent.

    Example: hedgebid ledger --json
    """
    context.obj = config
    if context.invoked_subcommand:
        if as_json or as_csv:
            fail(f"put --json or --csv after `{context.invoked_subcommand}`, if it has that option")
        return
    with _ledger(context) as ledger:
        amounts = {name: as_decimal(amount) for name, amount in ledger.balances().items()}
    if as_json:
        print(f'{{"balances": {_json_object(amounts)}}}')
    elif as_csv:
        _print_csv(("account", "balance"), amounts.items())
    else:
        _print_table(("account", "balance"), list(amounts.items()))


@command.command()
def statement(
    context: typer.Context,
    account: Annotated[str | None, typer.Argument(help="Default: every account.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
    as_csv: Csv = False,
) -> None:
    """List entries, oldest first, with running balances.

    Example: hedgebid ledger statement ocr-1 --csv > ocr-1.csv
    """
    with _ledger(context) as ledger:
        if account is not None and account not in ledger.balances():
            fail(f"{account!r} has no entries: `hedgebid ledger` lists the accounts that do")
        rows = (
            (
                datetime.fromtimestamp(entry.at, UTC).isoformat(timespec="milliseconds"),
                entry.account,
                entry.counterparty,
                as_decimal(entry.amount),
                as_decimal(entry.balance),
                entry.kind,
                entry.task,
                entry.note,
            )
            for entry in ledger.statement(account)
        )
        if as_json:
            for row in rows:
                print(_json_object(dict(zip(_STATEMENT, row, strict=True))))
        elif as_csv:
            _print_csv(_STATEMENT, rows)
        else:
            _print_table(_STATEMENT, list(rows))


@command.command()
def verify(context: typer.Context) -> None:
    """Check that transfers, balances and tasks all agree. Exits with 1 if they do not.

    Example: hedgebid ledger verify
    """
    with _ledger(context) as ledger:
        faults = ledger.verify()
    if faults:
        print("\n".join(map(plain, faults)))
        fail("the books do not verify: compare the database with a backup", code=1)
    print("The books verify.")


@command.command()
def deposit(context: typer.Context, account: Account, amount: Amount, note: Note = None) -> None:
    """Record money that an account has paid in.

    Example: hedgebid ledger deposit alice 25 --note "invoice 17"
    """
    with _ledger(context, create=True) as ledger:
        is_new = account not in ledger.balances()
        ledger.deposit(check_id(account, "the account"), _millionths(amount), note)
        print(f"{account} has {as_decimal(ledger.balances()[account])}")
        if is_new:
            print(
                f"This is the first entry of {account} in {ledger.where}. If the name or the "
                "market is wrong, take it back with `hedgebid ledger withdraw`.",
                file=sys.stderr,
            )


@command.command()
def withdraw(context: typer.Context, account: Account, amount: Amount, note: Note = None) -> None:
    """Record money that was paid out to an account. It cannot overdraw it.

    Example: hedgebid ledger withdraw ocr-1 12.5
    """
    with _ledger(context) as ledger:
        ledger.withdraw(check_id(account, "the account"), _millionths(amount), note)
        print(f"{account} has {as_decimal(ledger.balances()[account])}")


@contextmanager
def _ledger(context: typer.Context, create: bool = False) -> Iterator["Ledger"]:
    with stored_market(context.obj, create) as store:
        yield store.ledger


def _millionths(amount: float) -> int:
    if not 0 < amount <= MAX_AMOUNT:
        raise ValueError(f"the amount must be above 0 and at most {MAX_AMOUNT:,}, not {amount}")
    return millionths_down(amount)


def _json_object(fields: dict[str, Cell] | dict[str, Decimal]) -> str:
    # By hand, since json would round an amount through a float.
    pairs = (
        f"{json.dumps(name)}: {f'{value:f}' if isinstance(value, Decimal) else json.dumps(value)}"
        for name, value in fields.items()
    )
    return f"{{{', '.join(pairs)}}}"


def _print_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    writer = csv.writer(sys.stdout)
    writer.writerow(header)
    writer.writerows([_inert(cell) for cell in row] for row in rows)


def _inert(cell: Cell) -> str:
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    text = cell or ""
    starts_formula = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    if sys.stdout.isatty():
        text = plain(text)
    return f"'{text}" if starts_formula else text


def _print_table(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    if not rows:
        print("Nobody has been paid yet.")
        return
    numeric = [isinstance(cell, Decimal) for cell in rows[0]]
    lines = [list(header), *([_printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _printable(cell: Cell) -> str:
    return f"{cell:f}" if isinstance(cell, Decimal) else plain(cell or "")
