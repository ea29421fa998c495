"""How a command ends when it cannot go on."""

import sys
from typing import NoReturn

import typer

BAD_INPUT = 2


def fail(message: object, code: int = BAD_INPUT) -> NoReturn:
    # A message may quote users' text, whose escape codes must not reach the terminal.
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(message))
    print(f"hedgebid: {text}", file=sys.stderr)
    raise typer.Exit(code)
