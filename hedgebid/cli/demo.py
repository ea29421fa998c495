import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid.tools.demo.scenario import Scenario

_MOST_NOTES = 5
_INTERRUPTED = 130


def command(
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Replay measured durations, as `hedgebid fit` reads."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(help="ns, us, ms, s, min or h, for a trace that does not give its unit."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(help="The trace's column, tag or label that names the provider.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The trace's column or metric that holds the durations.")
    ] = None,
    keep_open: Annotated[
        bool, typer.Option("--keep-open", help="Go on until Ctrl-C, and link the console.")
    ] = False,
) -> None:
    """Run a whole market in real processes, and show each auction as a timeline.

    It takes under a minute, in a temporary folder, and leaves your own market alone.

    Example: hedgebid demo --keep-open
    """
    import signal
    import time

    began = time.monotonic()
    from hedgebid.tools.demo import factoring, show
    from hedgebid_broker.errors import HedgebidError

    if trace is None and (unit or by or column):
        fail("--unit, --by and --column describe a trace: add --trace FILE")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        scenario = factoring.scenario() if trace is None else _replay(trace, unit, by, column)
        show.run(scenario, began=began, keep_open=keep_open)
    except HedgebidError as error:
        fail(error)
    except KeyboardInterrupt:
        raise typer.Exit(_INTERRUPTED) from None


def _replay(trace: Path, unit: str | None, by: str | None, column: str | None) -> "Scenario":
    from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements

    try:
        measurements = read_measurements([trace], unit=unit, by=by, column=column)
        for note in measurements.notes[:_MOST_NOTES]:
            print(f"note: {note}", file=sys.stderr)
        if len(measurements.notes) > _MOST_NOTES:
            print("note: `hedgebid fit` shows more.", file=sys.stderr)
        from hedgebid.tools.demo import replaying

        return replaying.scenario(trace, measurements)
    except MeasurementError as error:
        fail(error)
