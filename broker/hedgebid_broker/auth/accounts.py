"""The market's accounts, kept in one owner-only file in its folder."""

import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hedgebid_broker.auth.access import Permissions, permissions
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.folder import ensure_market_folder, keep_owner, write_private
from hedgebid_broker.protocol.messages import explain
from hedgebid_broker.protocol.messages.base import Id
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Role

_LOCK_TIMEOUT = 60


class Account(BaseModel):
    """An agent's name, roles, skills and password. A revoked one has no password."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    name: Id
    roles: tuple[Role, ...]
    skills: tuple[Id, ...] | None = None
    """None allows every skill."""
    password: Annotated[str | None, Field(pattern=r"^[A-Za-z0-9_-]{16,72}$", repr=False)]
    """None once revoked. The entry stays, so that a local agent cannot enrol under it again."""
    self_enrolled: bool = False

    @property
    def permissions(self) -> Permissions:
        return permissions(self.name, self.roles, self.skills)


class _AccountsFile(BaseModel):
    version: Literal[1] = 1
    accounts: list[Account]


class Accounts:
    """Safe to use from many processes. A running embedded broker follows every change."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "accounts.json"

    def read(self) -> dict[str, Account]:
        """Every account by name, revoked ones too. Raises HedgebidError."""
        try:
            stored = _AccountsFile.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise HedgebidError(
                f"cannot read {self.path} ({error.strerror}): run as the market's owner"
            ) from None
        except ValidationError as error:
            raise HedgebidError(
                f"{self.path} is damaged or from a newer hedgebid ({explain(error)}): "
                "restore it from a backup, or upgrade"
            ) from None
        return {account.name: account for account in stored.accounts}

    def active(self) -> list[Account]:
        """The accounts that are not revoked."""
        return [account for account in self.read().values() if account.password]

    def add(
        self, name: str, *, roles: Collection[Role], skills: Collection[str] | None = None
    ) -> Account:
        """Create an account, or bring back a revoked one, with a new password."""
        account = _new(name, roles, skills)
        with self._editing() as accounts:
            if name in accounts and accounts[name].password:
                raise HedgebidError(
                    f"the account {name} exists: `hedgebid accounts rotate {name}` gives it a new "
                    "password; to change its roles or skills, revoke it and add it again"
                )
            accounts[name] = account
        return account

    def rotate(self, name: str) -> Account:
        """Give an account a new password. Raises HedgebidError if it is unknown or revoked."""
        with self._editing() as accounts:
            account = _usable(_existing(accounts, name))
            # Its password is now handed out, so a local agent must no longer widen its roles.
            changes = {"password": _new_password(), "self_enrolled": False}
            accounts[name] = account.model_copy(update=changes)
        return accounts[name]

    def revoke(self, name: str) -> None:
        """Take an account's password away. Raises HedgebidError if it is unknown."""
        with self._editing() as accounts:
            accounts[name] = _existing(accounts, name).model_copy(update={"password": None})

    def enrol(self, name: str, role: Role) -> Account:
        """The account for a local agent, made on first use. The operator's choices stand."""
        account = self.read().get(name)
        if account is None or role not in account.roles:
            with self._editing() as accounts:
                account = accounts[name] = _with_role(accounts.get(name), name, role)
        return _usable(account)

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        from filelock import FileLock, Timeout  # slow to import, and most starts change nothing

        ensure_market_folder(self.path.parent)
        lock = FileLock(self.path.with_suffix(".lock"), mode=0o600)
        try:
            with lock.acquire(timeout=_LOCK_TIMEOUT, poll_interval=0.01):
                keep_owner(Path(lock.lock_file), like=self.path.parent)
                accounts = self.read()
                yield accounts
                stored = _AccountsFile(accounts=[accounts[name] for name in sorted(accounts)])
                write_private(self.path, stored.model_dump_json(indent=1) + "\n")
        except Timeout:
            raise HedgebidError(
                f"another process has held {lock.lock_file} for {_LOCK_TIMEOUT} s: end it and retry"
            ) from None
        except OSError as error:
            raise HedgebidError(
                f"cannot write {self.path} ({error.strerror}); no account was changed"
            ) from None


def _new(name: str, roles: Collection[Role], skills: Collection[str] | None) -> Account:
    try:
        check_id(name, "account name")
        allowed = None if skills is None else {check_id(skill, "skill") for skill in skills}
    except ValueError as error:
        raise HedgebidError(str(error)) from None
    if not roles or not set(roles) <= set(get_args(Role)):
        raise HedgebidError(f"give one or more of the roles {', '.join(get_args(Role))}")
    if {"auctioneer", "observer"} <= set(roles):
        # The leak probe takes an auctioneer that can read inboxes for a broker with no rules.
        raise HedgebidError(f"{name} cannot be both auctioneer and observer: use two accounts")
    if skills is not None and not set(roles) <= {"provider", "consumer"}:
        raise HedgebidError("only providers and consumers can be limited to skills")
    return Account(
        name=name,
        roles=tuple(sorted(set(roles))),
        skills=None if allowed is None else tuple(sorted(allowed)),
        password=_new_password(),
    )


def _with_role(account: Account | None, name: str, role: Role) -> Account:
    if account is None:
        return _new(name, [role], None).model_copy(update={"self_enrolled": True})
    if role in _usable(account).roles:
        return account
    if "auctioneer" in (role, *account.roles):
        raise HedgebidError(
            f"{name} cannot be both an auctioneer, which reads every bid, and an agent: "
            "use another name"
        )
    if not account.self_enrolled:
        raise HedgebidError(
            f"the account {name} lacks the role {role}: use another name, "
            f"or revoke it and add it again with --role {role}"
        )
    return account.model_copy(update={"roles": _new(name, [*account.roles, role], None).roles})


def _existing(accounts: dict[str, Account], name: str) -> Account:
    if name not in accounts:
        raise HedgebidError(f"there is no account {name!r:.80}: see `hedgebid accounts list`")
    return accounts[name]


def _usable(account: Account) -> Account:
    if account.password is None:
        raise HedgebidError(
            f"the account {account.name} is revoked: `hedgebid accounts add` can bring it back"
        )
    return account


def _new_password() -> str:
    return secrets.token_hex(24)
