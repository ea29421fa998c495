"""``hedgebid accounts``: who may use the market, and for what."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_broker.auth.accounts import Account, Accounts

command = typer.Typer(
    no_args_is_help=True,
    help="""Add, list, rotate and revoke agents' accounts, and export them for your own broker.

    Accounts live in the market's folder (HEDGEBID_DIR). A running `hedgebid up` follows them.

    Example: hedgebid accounts add ocr-1 --role provider --skill ocr
    """,
)


class RoleName(StrEnum):
    provider = "provider"
    consumer = "consumer"
    auctioneer = "auctioneer"
    observer = "observer"


class BrokerKind(StrEnum):
    nats = "nats"
    mosquitto = "mosquitto"
    rabbitmq = "rabbitmq"


Name = Annotated[str, typer.Argument(help="The account, which is also the agent's name.")]
PasswordFile = Annotated[
    Path | None,
    typer.Option(help="Write the password to this owner-only file, and do not print it."),
]


@command.command()
def add(
    name: Name,
    role: Annotated[list[RoleName], typer.Option(help="What it may do. Repeat for several.")],
    skill: Annotated[
        list[str] | None,
        typer.Option(help="Limit it to this skill. Repeat for several.", show_default="any"),
    ] = None,
    password_file: PasswordFile = None,
) -> None:
    """Create an account, and print its password.

    Example: hedgebid accounts add ocr-1 --role provider --skill ocr --password-file ocr-1.secret
    """
    from hedgebid_broker.protocol.model_names import skill_for_model

    if password_file and password_file.is_file() and password_file.stat().st_size:
        fail(f"{password_file} exists, and the new password would replace it: name a new file")
    # A language model's name, such as gpt-4.1, stands for its skill.
    try:
        skills = [skill_for_model(s) if set(s) & set("./:") else s for s in skill or ()]
    except ValueError as error:
        fail(error)
    with _changing(password_file) as accounts:
        account = accounts.add(name, roles=[each.value for each in role], skills=skills or None)
    _hand_over(account, password_file, "added")


@command.command("list")
def list_accounts(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show every account, without passwords.

    Example: hedgebid accounts list
    """
    with _opened() as accounts:
        known = list(accounts.read().values())
    if as_json:
        fields = {"name", "roles", "skills"}
        entries = [each.model_dump(include=fields) | {"status": _status(each)} for each in known]
        print(json.dumps({"accounts": entries}, indent=2))
        return
    if not known:
        _say(f"no accounts in {accounts.path.parent} yet: `hedgebid accounts add` creates one")
        return
    rows = [("NAME", "ROLES", "SKILLS", "STATUS")] + [
        (each.name, ",".join(each.roles), ",".join(each.skills or ["(any)"]), _status(each))
        for each in known
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@command.command()
def rotate(name: Name, password_file: PasswordFile = None) -> None:
    """Give an account a new password, and cut the sessions that used the old one.

    Example: hedgebid accounts rotate ocr-1 --password-file ocr-1.secret
    """
    with _changing(password_file) as accounts:
        account = accounts.rotate(name)
    _hand_over(account, password_file, "rotated")


@command.command()
def revoke(name: Name) -> None:
    """Shut an account out, and cut its sessions. Its balance stays in the ledger.

    Example: hedgebid accounts revoke ocr-1
    """
    with _changing() as accounts:
        accounts.revoke(name)
    _say(f"revoked {name}")
    if "auctioneer" in accounts.read()[name].roles:
        _say(f"its auctioneer stops until `hedgebid accounts add {name} --role auctioneer`")


@command.command()
def export(
    broker: Annotated[BrokerKind, typer.Argument(help="The broker that will read the files.")],
    folder: Annotated[Path, typer.Argument(help="Where to write them.")],
) -> None:
    """Write the users and access rules for your own broker, with passwords hashed.

    NATS gets users.conf. Mosquitto gets passwords and acl. Send the broker SIGHUP afterwards.
    RabbitMQ gets definitions.json, for `rabbitmqctl import_definitions`.

    Example: hedgebid accounts export mosquitto /etc/mosquitto/hedgebid
    """
    from hedgebid_broker.auth import exports
    from hedgebid_broker.folder import write_private

    with _opened() as accounts:
        known = list(accounts.read().values())
    if not known:
        # Most likely the wrong folder, and an empty export would lock everyone out.
        fail(f"no accounts in {accounts.path.parent}: add one, or set HEDGEBID_DIR")
    writers: dict[BrokerKind, dict[str, Callable[[list[Account]], str]]] = {
        BrokerKind.nats: {"users.conf": exports.nats_users},
        BrokerKind.mosquitto: {
            "passwords": exports.mosquitto_passwords,
            "acl": exports.mosquitto_acl,
        },
        BrokerKind.rabbitmq: {"definitions.json": exports.rabbitmq_definitions},
    }
    files = {name: write(known) for name, write in writers[broker].items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            write_private(folder / name, text, mode=0o640)
    except OSError as error:
        fail(f"cannot write to {folder} ({error.strerror}): choose another folder")
    apply = "send the broker SIGHUP"
    if broker is BrokerKind.rabbitmq:
        apply = "run `rabbitmqctl import_definitions` on it"
    _say(f"wrote {' and '.join(files)} in {folder}; {apply} to apply the change")


@contextmanager
def _opened() -> Iterator["Accounts"]:
    from hedgebid_broker.auth.accounts import Accounts
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.folder import market_folder

    try:
        yield Accounts(market_folder())
    except HedgebidError as error:
        fail(error)


@contextmanager
def _changing(password_file: Path | None = None) -> Iterator["Accounts"]:
    from hedgebid_broker.embedded.changes import wait_until_applied
    from hedgebid_broker.folder import check_replaceable

    if password_file:
        try:  # first, so that a mistyped path costs no agent its password
            check_replaceable(password_file)
        except OSError as error:
            fail(f"cannot write {password_file} ({error.strerror}); no account was changed")
    with _opened() as accounts:
        yield accounts
        if not wait_until_applied(accounts):
            _say("`hedgebid up` applies this when it runs; other brokers need `accounts export`")


def _hand_over(account: "Account", password_file: Path | None, done: str) -> None:
    from hedgebid_broker.folder import write_private

    if password_file is None:
        _say(f"{done} {account.name}; give it this password in HEDGEBID_PASSWORD_FILE")
        print(account.password)
        return
    try:
        write_private(password_file, f"{account.password}\n")
    except OSError as error:
        fail(f"{done} {account.name}, but cannot write {password_file} ({error.strerror}): rotate")
    _say(f"{done} {account.name}; its password is in {password_file}")


def _status(account: "Account") -> str:
    if account.password is None:
        return "revoked"
    return "self-enrolled" if account.self_enrolled else "active"


def _say(text: str) -> None:
    print(text, file=sys.stderr)
