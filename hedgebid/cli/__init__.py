"""The ``hedgebid`` command. Each subcommand is the module of its name in this package."""

import importlib
import sys
from typing import Any

import typer

from hedgebid.cli._help import Command, CommandGroup

COMMANDS = {
    "For newcomers": ("demo",),
    "For consumers": ("ask", "fetch", "skills", "quote", "mcp"),
    "For providers": ("provide", "run", "conform"),
    "For operators": (
        "up",
        "auctioneer",
        "accounts",
        "doctor",
        "status",
        "task",
        "admin",
        "ledger",
        "backup",
        "watch",
        "replay",
    ),
    "For analysts": ("fit", "backtest", "solve", "audit", "experiment"),
}
_NAMES = [name for names in COMMANDS.values() for name in names]


class _Root(CommandGroup):
    def __init__(self, *, commands: dict[str, Any], **others: Any) -> None:
        # Typer would put the groups after the plain commands.
        super().__init__(commands={n: commands[n] for n in _NAMES if n in commands}, **others)


def build_app(only: str | None = None) -> typer.Typer:
    """The command tree, or just one branch of it so that the others' imports are saved."""
    app = typer.Typer(
        name="hedgebid",
        cls=_Root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    for panel, names in COMMANDS.items():
        for name in names:
            if only not in (None, name):
                continue
            command = importlib.import_module(f"{__name__}.{name}").command
            if isinstance(command, typer.Typer):
                for below in command.registered_commands:
                    below.cls = Command
                app.add_typer(command, name=name, cls=CommandGroup, rich_help_panel=panel)
            else:
                app.command(name, cls=Command, rich_help_panel=panel)(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hedgebid {version('hedgebid')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Outsource tasks with deadlines to unreliable providers, by auction.

    Example: hedgebid demo
    """


def main() -> None:
    first = sys.argv[1] if len(sys.argv) > 1 else None
    build_app(first if first in _NAMES else None)(prog_name="hedgebid")
