"""Which broker to connect to, and as whom, from arguments, the environment and the folder."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from hedgebid_broker.auth.local import LocalBroker
from hedgebid_broker.errors import HedgebidError, NoMarket
from hedgebid_broker.folder import market_folder
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Role
from hedgebid_broker.transport.tls import client_context
from hedgebid_broker.transport.urls import BrokerUrl, parse_url

KEEPALIVE = 5


def _keepalive() -> int:
    text = os.environ.get("HEDGEBID_KEEPALIVE", "").strip() or str(KEEPALIVE)
    if not (text.isdecimal() and 1 <= int(text) <= 0xFFFF):
        raise NoMarket(
            f"HEDGEBID_KEEPALIVE must be whole seconds from 1 to 65535, not {text!r:.20}"
        )
    return int(text)


@dataclass(frozen=True)
class Login:
    """What one connection is made with."""

    url: BrokerUrl
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    local: bool = False
    """From the market's folder, so the broker may need a moment to learn of the account."""
    keepalive: int = field(default_factory=_keepalive)
    """Seconds between pings. A broker drops a client that is silent for half as long again."""


class LoginSource(Protocol):
    """An account, and where its login of the moment comes from."""

    @property
    def name(self) -> str: ...

    def login(self) -> Login:
        """Asked before each connection, so a new port, password or certificate is picked up.

        May block on files. Raises NoMarket.
        """


def find_login(
    name: str | None, role: Role, *, url: str | None = None, password: str | None = None
) -> LoginSource:
    """The login from the arguments, else the environment, else the folder. Raises NoMarket."""
    text = url or os.environ.get("HEDGEBID_URL")
    given = parse_url(text) if text else None
    user = (given and given.user) or os.environ.get("HEDGEBID_USER") or None
    account = (user or role) if name is None else name
    try:
        check_id(account, "account name")
    except ValueError as error:
        if name is not None:
            raise
        # Not quoted: `mqtt://secret@host` puts a password where the name belongs.
        rule = str(error).rpartition(": use")[2]
        raise NoMarket(f"the account in HEDGEBID_URL or HEDGEBID_USER must be{rule}") from None

    secret = password or (given and given.password) or None
    has_password = bool(secret or _password_from_environment())
    if has_password and not password and user not in (None, account):
        raise NoMarket(
            f"this agent is named {account}, but its credentials are those of another account: "
            "an agent's name must be the account in HEDGEBID_URL or HEDGEBID_USER"
        )
    folder = market_folder()
    local = LocalBroker.read(folder)
    if local and (given is None or local.is_at(given)):
        return _FromFolder(account, role, folder, secret)
    if given is None:
        raise _no_local_market(folder)
    return _FromUrl(account, given, secret)


@dataclass(frozen=True)
class _FromUrl:
    name: str
    url: BrokerUrl
    password: str | None = field(repr=False)

    def login(self) -> Login:
        password = self.password or _password_from_environment()
        tls = client_context() if self.url.tls else None
        certified = tls is not None and os.environ.get("HEDGEBID_CERT_FILE")
        return Login(self.url, self.name if password or certified else None, password, tls)


@dataclass(frozen=True)
class _FromFolder:
    name: str
    role: Role
    folder: Path
    password: str | None = field(repr=False)

    def login(self) -> Login:
        from hedgebid_broker.auth.accounts import Accounts

        broker = LocalBroker.read(self.folder)
        if broker is None:
            raise _no_local_market(self.folder)
        tls = client_context(broker.tls) if broker.tls else None
        if password := self.password or _password_from_environment():
            return Login(broker.url, self.name, password, tls)
        accounts = Accounts(self.folder)
        try:
            account = accounts.enrol(self.name, self.role)
            if account.self_enrolled and len(account.roles) > 1:
                from hedgebid_broker.embedded.changes import wait_until_applied

                # Until it reloads, the broker accepts the password but denies the newer role.
                wait_until_applied(accounts)
        except HedgebidError as error:
            raise NoMarket(str(error)) from None
        return Login(broker.url, self.name, account.password, tls, local=True)


def _password_from_environment() -> str | None:
    if password := os.environ.get("HEDGEBID_PASSWORD"):
        return password
    path = os.environ.get("HEDGEBID_PASSWORD_FILE")
    if not path:
        return None
    try:
        with Path(path).open(encoding="utf-8-sig") as file:
            password = file.readline(4096).rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise NoMarket(f"cannot read HEDGEBID_PASSWORD_FILE, {path}: {cause}") from None
    if not password:
        raise NoMarket(f"HEDGEBID_PASSWORD_FILE, {path}, is empty: put the password on line 1")
    return password


def _no_local_market(folder: Path) -> NoMarket:
    return NoMarket(
        f"no market found in {folder}: start one with `hedgebid up` and wait until it prints "
        "`ready`, set HEDGEBID_DIR to the folder of one that you can read, or set HEDGEBID_URL to "
        "a remote one"
    )
