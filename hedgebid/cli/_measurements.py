"""The flags that say how to read files of measurements, which several commands share."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

_MOST_NOTES = 30
_PANEL = "Reading the files"


def _option(words: str, *names: str, metavar: str | None = "NAME") -> object:
    return typer.Option(*names, help=words, metavar=metavar, rich_help_panel=_PANEL)


Unit = Annotated[
    str | None, _option("ns, us, ms, s, min or h, where a file gives none.", metavar="UNIT")
]
By = Annotated[str | None, _option("The column, tag or label that names the provider.")]
Column = Annotated[
    str | None, _option("The column or metric of durations, or two columns as START..END.")
]
OutcomeColumn = Annotated[
    str | None, _option("The column or label that says how a run ended, or none.")
]
Count = Annotated[
    str | None, _option("The column that says how many runs a row stands for, or none.")
]
Cost = Annotated[str | None, _option("The column that says what a run cost, or none.")]
Missing = Annotated[
    str | None, _option("What to do with a run that has no duration.", metavar="failed|skip")
]
Wide = Annotated[bool, _option("Each column of durations is a provider.", "--wide", metavar=None)]


def print_notes(notes: Sequence[str]) -> None:
    """Say on standard error what was assumed. What was taken from each file is never cut."""
    shown = [note for n, note in enumerate(notes) if n < _MOST_NOTES or ": took " in note]
    for note in shown:
        print(f"note: {note}", file=sys.stderr)
    if len(notes) > len(shown):
        print(f"note: and {len(notes) - len(shown)} more.", file=sys.stderr)
