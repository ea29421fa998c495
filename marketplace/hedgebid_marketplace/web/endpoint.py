"""Where the HTTP server listens, and the operator's tokens. All outlast a restart."""

import contextlib
import errno
import hmac
import os
import re
import secrets
import socket
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from hedgebid_broker.embedded.ports import free_port
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.folder import ensure_market_folder, market_folder, write_private
from hedgebid_broker.transport.tls import ServerTls
from hedgebid_broker.transport.urls import Node, is_loopback

ADMIN_OFF = (
    "the console only reads, since HEDGEBID_HTTP_TOKEN is set and HEDGEBID_HTTP_ADMIN_TOKEN is "
    "not: set that too, or act with `hedgebid admin`"
)

_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_PORT_ATTEMPTS = 5


@dataclass(frozen=True, kw_only=True)
class HttpAddress:
    """Raises HedgebidError for plain HTTP beyond loopback, unless that is allowed."""

    host: str = "127.0.0.1"
    port: int | None = None
    tls: ServerTls | None = None
    allow_plaintext: bool = False

    def __post_init__(self) -> None:
        if not (self.tls or self.allow_plaintext or is_loopback(self.host)):
            raise HedgebidError(
                f"serving HTTP on {self.host!r} without TLS would send the token, passwords and "
                "bids over the network in the clear: give --tls-cert and --tls-key, or pass "
                "--allow-plaintext"
            )
        if self.tls:
            self.tls.check()

    def listen(self, owner: str) -> socket.socket:
        """On the chosen port, else the one that `owner` had last time, else a free one."""
        if self.port:
            if listener := self._bind(self.port):
                return listener
            raise HedgebidError(f"port {self.port} is in use: choose another with --http-port")
        record = _folder() / f"port-{quote(owner, safe='')[:100]}"
        last = None
        with contextlib.suppress(OSError, ValueError):
            last = int(record.read_text()) % 65536
        for _ in range(_PORT_ATTEMPTS):
            port = free_port(self.host, last)
            if listener := self._bind(port):
                if port != last:
                    write_private(record, f"{port}\n")
                return listener
        raise HedgebidError(f"found no free port on {self.host}: choose one with --http-port")

    def url(self, port: int) -> str:
        """The address at which this machine reaches the server."""
        node = Node(_LOOPBACK_FOR.get(self.host, self.host), port)
        return f"{'https' if self.tls else 'http'}://{node}"

    def _bind(self, port: int) -> socket.socket | None:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, port), family=family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                return None
            raise HedgebidError(
                f"cannot serve HTTP on {self.host!r}, port {port} ({error.strerror}): give "
                "--http-host an address of this machine, and --http-port a port above 1023"
            ) from None
        # asyncio leaves Nagle's algorithm on for such a socket, which holds each answer 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


@dataclass(frozen=True)
class Token:
    """A secret that opens the console, or one that lets it act."""

    secret: str = field(repr=False)
    supplied: bool = False
    """By the operator, who then needs no copy of it in a service's output."""

    def matches(self, offered: str) -> bool:
        """Compare in constant time."""
        return hmac.compare_digest(offered.encode(errors="replace"), self.secret.encode())

    def link(self, url: str) -> str:
        """The console's address, with the token unless the operator supplied it."""
        return f"{url}/" if self.supplied else f"{url}/?token={quote(self.secret, safe='')}"


def find_token() -> Token:
    """HEDGEBID_HTTP_TOKEN, else HEDGEBID_HTTP_TOKEN_FILE, else the market folder's own.

    Raises HedgebidError if it cannot be read or is too weak.
    """
    return _supplied("HEDGEBID_HTTP_TOKEN") or _own("token", "HEDGEBID_HTTP_TOKEN")


def find_admin_token(reading: Token) -> Token | None:
    """Likewise from HEDGEBID_HTTP_ADMIN_TOKEN. An operator who supplies only `reading` has none."""
    variable = "HEDGEBID_HTTP_ADMIN_TOKEN"
    token = _supplied(variable) or (None if reading.supplied else _own("admin-token", variable))
    if token and token.matches(reading.secret):
        raise HedgebidError(
            f"the admin token is the console's own, which must only read: give {variable} another"
        )
    return token


def _supplied(variable: str) -> Token | None:
    if secret := os.environ.get(variable):
        return Token(_checked(secret, variable), supplied=True)
    if named := os.environ.get(f"{variable}_FILE"):
        return Token(_read_token(Path(named), variable), supplied=True)
    return None


def _own(name: str, variable: str) -> Token:
    path = _folder() / name
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            write_private(path, f"{secrets.token_hex(20)}\n")
    return Token(_read_token(path, variable))


def _folder() -> Path:
    ensure_market_folder()
    return ensure_market_folder(market_folder() / "http")


def _read_token(path: Path, variable: str) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return _checked(file.readline(1024), str(path))
    except OSError as error:
        raise HedgebidError(
            f"cannot read the console's token from {path} ({error.strerror}): "
            f"set {variable}_FILE to a readable file"
        ) from None


def _checked(secret: str, source: str) -> str:
    if not _TOKEN.fullmatch(secret.strip()):
        raise HedgebidError(
            f"the token in {source} must be 16 to 512 letters, digits or ._~+/=- characters: "
            "make one with `openssl rand -hex 20`"
        )
    return secret.strip()
