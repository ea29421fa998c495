"""What `solve` and `audit` share: their options, and the reading of a market file."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from rich.console import Console

    from hedgebid_marketplace.offline.market_files import MarketEntry

File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="One market as JSON, or one on each line. - reads stdin."),
]
Planner = Annotated[
    str, typer.Option(help="auto, exact, fast, branch-and-bound or paper-heuristic.")
]
Mechanism = Annotated[
    str, typer.Option(help="wgpa, posted, single, simultaneous, pairing or full-information.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each market.")]


def read(file: str, mechanism: str) -> "list[MarketEntry]":
    """The markets in a file. A fault in it ends the command."""
    from hedgebid_marketplace.offline.market_files import MarketFileError, read_markets

    try:
        return read_markets(file, need_priors=mechanism != "posted")
    except MarketFileError as error:
        fail(error)


def output() -> "Console":
    """Standard output, on which a name that the locale cannot show is escaped."""
    from rich.console import Console

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    return Console(highlight=False)


@contextmanager
def solving(file: str, line: int) -> Iterator[None]:
    """Say so if the solver has to be compiled, and end the command if it refuses."""
    from hedgebid_marketplace.auction import OutOfReach
    from hedgebid_marketplace.auction.kernels.compiling import announcing

    try:
        with announcing(lambda notice: print(notice, file=sys.stderr)):
            yield
    except OutOfReach as error:
        fail(f"{'standard input' if file == '-' else file}, line {line}: {error}")
    except ValueError as error:
        fail(error)
