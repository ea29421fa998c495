"""What `up` and `auctioneer` have in common."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid_broker.errors import HedgebidError

if TYPE_CHECKING:
    from hedgebid_broker.transport.tls import ServerTls

REMOTE = "Other machines"
LOOPBACK = "127.0.0.1"

Config = Annotated[
    Path | None,
    typer.Option(help="A TOML file of settings. Default: market.toml in the market's folder."),
]
AllowLeaks = Annotated[
    bool,
    typer.Option(
        "--allow-leaks",
        envvar="HEDGEBID_ALLOW_LEAKS",
        help="Run on an existing broker even if it lets agents read each other's bids.",
    ),
]
LogLevel = Annotated[
    str, typer.Option(envvar="HEDGEBID_LOG_LEVEL", help="debug, info, warning or error.")
]
HttpHost = Annotated[
    str,
    typer.Option(
        envvar="HEDGEBID_HTTP_HOST",
        help="The address for the console, metrics and HTTP routes.",
        rich_help_panel=REMOTE,
    ),
]
HttpPort = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=65535,
        envvar="HEDGEBID_HTTP_PORT",
        help="Their port. Default: a free one, kept across restarts.",
        rich_help_panel=REMOTE,
    ),
]
TlsCert = Annotated[
    Path | None, typer.Option(help="The certificate to serve TLS with.", rich_help_panel=REMOTE)
]
TlsKey = Annotated[Path | None, typer.Option(help="The certificate's key.", rich_help_panel=REMOTE)]
TlsClientCa = Annotated[
    Path | None,
    typer.Option(help="Require client certificates from this CA.", rich_help_panel=REMOTE),
]
AllowPlaintext = Annotated[
    bool,
    typer.Option(
        "--allow-plaintext", help="Listen beyond loopback without TLS.", rich_help_panel=REMOTE
    ),
]


def server_tls(cert: Path | None, key: Path | None, client_ca: Path | None) -> "ServerTls | None":
    from hedgebid_broker.transport.tls import ServerTls

    if cert and key:
        return ServerTls(cert=cert, key=key, client_ca=client_ca)
    if cert or key or client_ca:
        fail("TLS needs both --tls-cert and --tls-key")
    return None


def existing_broker() -> str | None:
    """HEDGEBID_URL without its credentials."""
    from hedgebid_broker.transport.urls import parse_url

    url = os.environ.get("HEDGEBID_URL")
    return str(parse_url(url)) if url else None


def is_embedded_broker(address: str) -> bool:
    """Whether this is the address that `up` printed for this market's folder."""
    from hedgebid_broker.auth.local import LocalBroker
    from hedgebid_broker.folder import market_folder
    from hedgebid_broker.transport.urls import parse_url

    local = LocalBroker.read(market_folder())
    return local is not None and local.is_at(parse_url(address))


@contextmanager
def running_a_service(log_level: str) -> Iterator[None]:
    from hedgebid_broker.logs import log_to_stderr

    try:
        log_to_stderr(log_level)
    except ValueError as error:
        fail(error)
    try:
        yield
    except (HedgebidError, OSError) as error:
        fail(error)
