"""The ``hedgebid`` command. Each subcommand is the module of its name in this package."""

import importlib
import sys

import typer

COMMANDS = {
    "Use a market": ("demo", "up", "provide", "run", "ask", "fetch"),
    "Find and price skills": ("skills", "quote", "mcp"),
    "Run a market": (
        "auctioneer",
        "accounts",
        "doctor",
        "status",
        "task",
        "ledger",
        "admin",
        "backup",
    ),
    "Test at message level": ("watch", "replay", "conform"),
    "Study auctions and durations": ("solve", "audit", "fit", "backtest", "experiment"),
}


def build_app(only: str | None = None) -> typer.Typer:
    """The command tree, or just one branch of it so that the others' imports are saved."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, name="hedgebid"
    )
    app.callback()(_root)
    for panel, names in COMMANDS.items():
        for name in names:
            if only not in (None, name):
                continue
            command = importlib.import_module(f"{__name__}.{name}").command
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, rich_help_panel=panel)
            else:
                app.command(name, rich_help_panel=panel)(command)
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
    known = any(first in names for names in COMMANDS.values())
    build_app(first if known else None)(prog_name="hedgebid")
