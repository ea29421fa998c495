"""``hedgebid backtest``: what each way of hiring would have earned on measured durations."""

import json
import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_marketplace.offline.backtest import Backtest

MOST_NOTES = 30


def command(
    files: Annotated[list[Path], typer.Argument(help="Measurements, as for hedgebid fit.")],
    value: Annotated[float, typer.Option(help="What a result by the deadline is worth.")],
    deadline: Annotated[float, typer.Option(help="In seconds.")],
    markets: Annotated[
        int | None,
        typer.Option(help="How many to draw: 300, or with --live up to 1,000 tasks."),
    ] = None,
    price: Annotated[
        list[str] | None,
        typer.Option(metavar="PROVIDER=AMOUNT", help="A known price per hire. Repeat for each."),
    ] = None,
    max_cost: Annotated[
        float, typer.Option(help="Providers without a price draw a cost from 0 to this.")
    ] = 1.0,
    live: Annotated[
        bool, typer.Option("--live", help="Replay in time order, learning only from own hires.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Equal seeds give equal figures.")] = 0,
    unit: Annotated[
        str | None,
        typer.Option(help="ns, us, ms, s, min or h, for a file that does not give its unit."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(help="The column, tag or label that names the provider.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The column or metric that holds the durations.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compare the auction with simpler ways of hiring, on your own measurements.

    Each market plans on a random half of the rows and is replayed on the other half.

    Example: hedgebid backtest runs.csv --value 10 --deadline 3
    """
    from rich.console import Console
    from rich.progress import Progress

    from hedgebid_marketplace.auction import OutOfReach
    from hedgebid_marketplace.offline.backtest import BacktestError, backtest
    from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements

    prices = _prices(price or [])
    console = Console(stderr=True)
    try:
        measurements = read_measurements(files, unit=unit, by=by, column=column)
        _print_notes(measurements.notes)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Replaying", total=None)
            result = backtest(
                measurements,
                value=value,
                deadline=deadline,
                markets=markets,
                max_cost=max_cost,
                prices=prices,
                live=live,
                seed=seed,
                progress=lambda done, total: bar.update(task, completed=done, total=total),
            )
    except (MeasurementError, BacktestError, OutOfReach) as error:
        fail(error)
    _print_notes(result.notes)
    if as_json:
        print(json.dumps({"value": value, "deadline": deadline, "live": live} | asdict(result)))
    else:
        _print_table(result, value, live)


def _prices(options: list[str]) -> dict[str, float]:
    prices: dict[str, float] = {}
    for option in options:
        name, _, amount = option.rpartition("=")
        if name in prices:
            fail(f"there are two prices for {name!r}: keep one")
        try:
            prices[name] = float(amount if name else "")
        except ValueError:
            fail(f"--price takes PROVIDER=AMOUNT, such as fast=0.25, not {option!r}")
    return prices


def _print_notes(notes: tuple[str, ...]) -> None:
    for note in notes[:MOST_NOTES]:
        print(f"note: {note}", file=sys.stderr)
    if len(notes) > MOST_NOTES:
        print(f"note: and {len(notes) - MOST_NOTES} more.", file=sys.stderr)


def _print_table(result: "Backtest", value: float, live: bool) -> None:
    money = f".{max(3 - math.floor(math.log10(value)), 0)}f"
    columns = {
        "revenue": ("revenue", money),
        "success": ("success", ".1%"),
        "predicted": ("predicted_success", ".1%"),
        "spend": ("spend", money),
        "hires": ("hires", ".2f"),
        "wgpa's lead": ("lead", money),
    }
    table = [["policy", *columns]]
    for policy, figures in result.policies.items():
        table.append([policy])
        for name, form in columns.values():
            cell = format(getattr(figures, name), form)
            if figures.error and name != "predicted_success":
                cell += " ±" + format(getattr(figures.error, name), form).rstrip("%")
            table[-1].append("" if (policy, name) == ("wgpa", "lead") else cell)
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    for policy, *cells in table:
        print("  ".join([policy.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())
    rounds = "tasks in time order" if live else "markets"
    print(f"\nMeans per task over {result.markets:,} {rounds}, ± a 95% interval.")
    if live:
        print("wgpa learned from its own hires; the other policies knew every row in advance.")
    if not any(figures.hires for figures in result.policies.values()):
        print("Nobody was worth hiring. Check --deadline, and --value against the costs.")
