"""How a command ends when it cannot go on."""

import sys
from typing import NoReturn

import typer

BAD_INPUT = 2


def fail(message: object, code: int = BAD_INPUT) -> NoReturn:
    print(f"hedgebid: {message}", file=sys.stderr)
    raise typer.Exit(code)
