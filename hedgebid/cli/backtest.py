"""``hedgebid backtest``: what each way of hiring would have earned on measured durations."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli import _measurements as flags
from hedgebid.cli._exit import fail
from hedgebid.cli._terms import parse_curve

if TYPE_CHECKING:
    from hedgebid_marketplace.offline.backtest import Backtest, PolicyResult


def command(
    files: Annotated[list[Path], typer.Argument(help="Measurements, as for hedgebid fit.")],
    value: Annotated[float, typer.Option(help="What a result by the deadline is worth.")],
    deadline: Annotated[float, typer.Option(help="In seconds.")],
    delay_cost: Annotated[
        float | None, typer.Option(help="Value lost for each second of waiting.")
    ] = None,
    value_curve: Annotated[
        str | None,
        typer.Option(metavar="POINTS", help="The share of the value by time, as 1:0.9,5:0.2."),
    ] = None,
    markets: Annotated[
        int | None,
        typer.Option(help="How many to draw: 300, or with --live up to 1,000 tasks."),
    ] = None,
    price: Annotated[
        list[str] | None,
        typer.Option(metavar="PROVIDER=AMOUNT", help="A known price per hire. Repeat for each."),
    ] = None,
    max_cost: Annotated[
        float,
        typer.Option(help="Providers with no price or recorded cost draw one from 0 to this."),
    ] = 1.0,
    live: Annotated[
        bool, typer.Option("--live", help="Replay in time order, learning only from own hires.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Equal seeds give equal figures.")] = 0,
    unit: flags.Unit = None,
    by: flags.By = None,
    column: flags.Column = None,
    outcome: flags.OutcomeColumn = None,
    count: flags.Count = None,
    cost: flags.Cost = None,
    missing: flags.Missing = None,
    wide: flags.Wide = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compare hedgebid with simpler ways of hiring, on your own measurements.

    Each market plans on a random half of the rows and is replayed on the other half.
    One table is for known prices, and one for private costs.

    Example: hedgebid backtest runs.csv --value 10 --deadline 3 --delay-cost 0.5
    """
    from rich.console import Console
    from rich.progress import Progress

    from hedgebid_marketplace.auction import OutOfReach
    from hedgebid_marketplace.offline.backtest import BacktestError, backtest
    from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements

    prices = _prices(price or [])
    try:
        curve = None if value_curve is None else parse_curve(value_curve)
    except ValueError as error:
        fail(error)
    console = Console(stderr=True)
    try:
        measurements = read_measurements(
            files,
            unit=unit,
            by=by,
            column=column,
            outcome=outcome,
            count=count,
            cost=cost,
            missing=missing,
            wide=wide,
        )
        flags.print_notes(measurements.notes)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Replaying", total=None)
            result = backtest(
                measurements,
                value=value,
                deadline=deadline,
                delay_cost=delay_cost,
                value_curve=curve,
                markets=markets,
                max_cost=max_cost,
                prices=prices,
                live=live,
                seed=seed,
                progress=lambda done, total: bar.update(task, completed=done, total=total),
            )
    except (MeasurementError, BacktestError, OutOfReach) as error:
        fail(error)
    flags.print_notes(result.notes)
    if as_json:
        terms = {"value": value, "deadline": deadline, "delay_cost": delay_cost}
        print(json.dumps(terms | {"value_curve": curve, "live": live} | asdict(result)))
    else:
        _print_report(result, value, live)
        if not (delay_cost or curve):
            print("Finishing early was worth nothing here. Pass --delay-cost if it is to you.")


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


def _print_report(result: "Backtest", value: float, live: bool) -> None:
    known, private = result.known_prices, result.policies
    # Enough decimals for the revenue, and for a spend that is far below the value.
    spends = [each.spend for each in known.values() if each.spend]
    places = max(
        3 - math.floor(math.log10(value)), 2 - math.floor(math.log10(min(spends or [100])))
    )
    money = f".{min(max(places, 0), 12)}f"
    print("Known prices: every hire is paid its cost. hedgebid is `posted`.")
    _print_table(known, money)
    if list(known.values()) == list(private.values()):
        print("\nPrivate costs: the same figures, since no hire has a private cost.")
    else:
        print("\nPrivate costs: every policy pays twice the cost, as a truthful auction does on")
        print("average. hedgebid is `wgpa`. If you know your prices, read the first table.")
        _print_table(private, money)
    rounds = "tasks in time order" if live else "markets"
    print(f"\nMeans per task over {result.markets:,} {rounds}, ± a 95% interval.")
    print("Times are in seconds, and `missed` means that too few tasks had a result in time.")
    print(
        "Revenue is the result's value less the spend. Lead is hedgebid's revenue less the row's."
    )
    print(f"`posted` predicted a success of {known['posted'].predicted_success:.1%}.")
    if live:
        print("hedgebid learned from its own hires; the other policies knew every row in advance.")
    if not any(figures.hires for figures in known.values()):
        print("Nobody was worth hiring. Check --deadline, and --value against the costs.")


def _print_table(policies: "dict[str, PolicyResult]", money: str) -> None:
    table = [["policy", "success", "spend", "median", "p99", "hires", "revenue", "lead"]]
    for row, (policy, each) in enumerate(policies.items()):
        times = ("missed" if t is None else f"{t:.4g}" for t in (each.median_time, each.p99_time))
        table.append(
            [
                policy,
                _with_error(each, "success", ".1%"),
                _with_error(each, "spend", money),
                *times,
                f"{each.hires:.2f}",
                format(each.revenue, money),
                _with_error(each, "lead", money) if row else "",
            ]
        )
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    for policy, *cells in table:
        print("  ".join([policy.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())


def _with_error(figures: "PolicyResult", name: str, form: str) -> str:
    cell = format(getattr(figures, name), f"z{form}")
    if figures.error:
        cell += " ±" + format(getattr(figures.error, name), form).rstrip("%")
    return cell
