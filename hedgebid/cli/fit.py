"""``hedgebid fit``: what existing measurements say about each provider."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli import _measurements as flags
from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_marketplace.offline.measurements import Measurements


def command(
    files: Annotated[list[Path], typer.Argument(help="Measurements; - is standard input.")],
    unit: flags.Unit = None,
    by: flags.By = None,
    column: flags.Column = None,
    outcome: flags.OutcomeColumn = None,
    count: flags.Count = None,
    cost: flags.Cost = None,
    missing: flags.Missing = None,
    wide: flags.Wide = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with a duration for market files.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw survival curves to this .png, .svg or .pdf file.")
    ] = None,
    seed_history: Annotated[
        str | None,
        typer.Option(metavar="SKILL", help="Add the runs to the market's history of this skill."),
    ] = None,
) -> None:
    """Read measured durations, and show each provider's distribution.

    Recognises CSV, JSON, JMeter, k6, hyperfine, llmperf, vLLM, HAR, Prometheus and ASlib.

    Example: hedgebid fit results.jtl --plot survival.png
    """
    from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        fail(f"--plot needs a file name that ends in .png, .svg or .pdf, not {plot.name!r}.")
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
    except MeasurementError as error:
        fail(error)
    flags.print_notes(measurements.notes)
    if plot:
        _draw(measurements, plot)
    if seed_history is not None:
        _seed(measurements, seed_history)
    if as_json:
        _print_json(measurements)
    else:
        _print_table(measurements)


def _print_json(measurements: "Measurements") -> None:
    from hedgebid_marketplace.offline.measurements.fitting import duration_of

    providers = {
        name: {
            "label": series.label,
            "samples": series.samples,
            "failed": series.failures,
            "timeouts": series.timeouts,
            "median_ok": series.median_ok,
            "duration": duration_of(series).model_dump(mode="json", exclude={"never"}),
        }
        for name, series in measurements.providers.items()
    }
    print(json.dumps({"providers": providers}))


def _print_table(measurements: "Measurements") -> None:
    import numpy as np

    # Plain text, because ids are ASCII and must stay whole for copying.
    table = [("provider", "samples", "failed", "timeouts", "median ok (s)", "p95 ok (s)")]
    for name, series in measurements.providers.items():
        ok = series.seconds[series.ok]
        times = (series.median_ok, float(np.quantile(ok, 0.95)) if len(ok) else None)
        counts = (series.samples, series.failures, series.timeouts)
        median, tail = ("-" if each is None else f"{each:.6g}" for each in times)
        samples, failed, timeouts = map(str, counts)
        table.append((name, samples, failed, timeouts, median, tail))
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    for name, *numbers in table:
        print(name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), sep="  ")


def _draw(measurements: "Measurements", path: Path) -> None:
    from hedgebid_marketplace.text_files import printable

    try:
        from hedgebid_marketplace.offline.measurements.plot import draw_survival
    except ModuleNotFoundError as error:
        fail(f"--plot needs {error.name}. Install it with: pip install 'hedgebid[plots]'")
    try:
        draw_survival(measurements, path)
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror}. Choose another place for --plot.")
    print(printable(f"wrote {path}"), file=sys.stderr)


def _seed(measurements: "Measurements", skill: str) -> None:
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.protocol.topics import check_id
    from hedgebid_marketplace.offline.measurements.fitting import is_part_of, task_records
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.store import StoreError, open_store

    try:
        check_id(skill, "the skill")
        with open_store(load_settings()) as store:
            records = task_records(measurements, at=store.now())
            if is_part_of(records, store.history.load(skill).records()):
                print(f"the history of {skill} already has these runs", file=sys.stderr)
                return
            store.history.add(skill, records)
    except (HedgebidError, StoreError, ValueError, OSError) as error:
        fail(error)
    added = sum(len(record.runs) for record in records)
    total = sum(series.samples for series in measurements.providers.values())
    print(f"added {added:,} of {total:,} runs to the history of {skill}", file=sys.stderr)
