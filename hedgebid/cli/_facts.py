"""What the operator's commands have in common: the store's facts, as plain text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgebid.cli._exit import fail
from hedgebid_broker.errors import HedgebidError
from hedgebid_marketplace.web.figures import NONE, money, seconds

if TYPE_CHECKING:
    from hedgebid_marketplace.store import Store
    from hedgebid_marketplace.web.facts import Facts

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Config = Annotated[
    Path | None, typer.Option(help="The market's TOML file, if it names a database.")
]
TaskId = Annotated[
    str, typer.Argument(metavar="ID", help="CONSUMER:ID, the id alone, or a unique part of it.")
]

_MOST_MATCHES = 5


@contextmanager
def stored_market(config: Path | None, create: bool = False) -> Iterator["Store"]:
    """The market's store. An error of the store, or of the input, ends the command."""
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.store import open_store

    try:
        with open_store(load_settings(config), create=create) as store:
            yield store
    except (HedgebidError, ValueError) as error:
        fail("\n".join(map(plain, str(error).split("\n"))))


def find_task(facts: "Facts", text: str) -> dict[str, Any]:
    """The one task that `text` names. Raises ValueError if there is none, or several."""
    if not text or not text.isprintable() or len(text) > 200:
        raise ValueError("give a task's id: `hedgebid status` lists the newest")
    if task := facts.task(text):
        return task
    for search in {"task_id": text}, {"text": text}:
        keys = [row["key"] for row in facts.tasks(limit=_MOST_MATCHES, **search)["tasks"]]
        if len(keys) > 1:
            some = ", ".join(keys)
            raise ValueError(f"several tasks match {text!r}, such as {some}: give one in full")
        if keys and (task := facts.task(keys[0])):
            return task
    raise ValueError(f"no task matches {text!r}: `hedgebid status` lists the newest")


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
    """In local time."""
    return datetime.fromtimestamp(epoch).strftime("%Y-%m-%d %H:%M:%S")


def print_text(title: str, text: str | None) -> None:
    """A heading with wrapped text under it. With no text, nothing is printed."""
    if text:
        print(f"\n{title}")
        for line in text.rstrip("\n").split("\n"):
            hanging = "    " if line.startswith("- ") else "  "
            print(textwrap.fill(plain(line), 98, initial_indent="  ", subsequent_indent=hanging))


def print_tasks(title: str, tasks: Iterable[dict[str, Any]]) -> None:
    """A table of tasks' summaries."""
    print_table(
        title,
        ("submitted", "task", "skill", "status", "winner", ">time", ">spent"),
        (
            [moment(row["submitted_at"])]
            + [row[name] for name in ("key", "skill", "status", "winner")]
            + [seconds(row["elapsed"]), money(row["spent"])]
            for row in tasks
        ),
    )
