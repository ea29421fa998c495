"""hyperfine's ``--export-json``."""

from hedgebid_marketplace.offline.measurements.columns import Layout
from hedgebid_marketplace.offline.measurements.json_text import JsonFile
from hedgebid_marketplace.offline.measurements.outcomes import exit_code
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS

_LAYOUT = Layout(
    header=("times", "command", "exit_codes"),
    duration=0,
    unit=UNITS["s"],
    provider=1,
    judges={2: exit_code},
)


def read(source: Source, file: JsonFile) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    if not {"command", "times"} <= set(file.keys):
        return None
    return collect(source, _LAYOUT, _rows(source, file))


def _rows(source: Source, file: JsonFile) -> Rows:
    for position, result in file.records():
        times = result.get("times")
        if not isinstance(times, list):
            raise source.error("'times' is not a list of runs. Export the results again.", position)
        # Early versions recorded no exit codes.
        codes = result.get("exit_codes", [0] * len(times))
        if not isinstance(codes, list) or len(codes) != len(times):
            raise source.error(
                "'exit_codes' and 'times' differ in length. Export the results again.", position
            )
        for seconds, code in zip(times, codes, strict=True):
            yield position, (seconds, result.get("command"), code)
