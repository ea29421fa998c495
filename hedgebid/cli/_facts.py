"""What `status` and `task` have in common: the store's facts, as plain text."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid_broker.errors import HedgebidError
from hedgebid_marketplace.web.figures import NONE

if TYPE_CHECKING:
    from hedgebid_marketplace.store import Store

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Config = Annotated[
    Path | None, typer.Option(help="The market's TOML file, if it names a database.")
]


@contextmanager
def stored_market(config: Path | None) -> Iterator["Store"]:
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.store import open_store

    try:
        with open_store(load_settings(config), create=False) as store:
            yield store
    except (HedgebidError, ValueError) as error:
        fail(error)


def plain(text: object) -> str:
    """With escape codes and line breaks spelled out, so that agents cannot draw on a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A heading that starts with `>` is aligned right. With no rows, nothing is printed."""
    lines = [[NONE if cell is None else plain(cell) for cell in row] for row in rows]
    if not lines:
        return
    lines.insert(0, [name.removeprefix(">") for name in header])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"\n{title}")
    for line in lines:
        cells = zip(line, widths, header, strict=True)
        padded = (c.rjust(width) if name[0] == ">" else c.ljust(width) for c, width, name in cells)
        print(f"  {'  '.join(padded)}".rstrip())


def moment(epoch: float) -> str:
    return datetime.fromtimestamp(epoch).strftime("%Y-%m-%d %H:%M:%S")
