"""What `up` and `auctioneer` have in common."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid_broker.errors import HedgebidError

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


def existing_broker() -> str | None:
    """HEDGEBID_URL without its credentials."""
    from hedgebid_broker.urls import parse_url

    url = os.environ.get("HEDGEBID_URL")
    return str(parse_url(url)) if url else None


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
