"""llmperf's individual responses: one file for each provider."""

from hedgebid_marketplace.offline.measurements.columns import Layout
from hedgebid_marketplace.offline.measurements.json_text import JsonFile
from hedgebid_marketplace.offline.measurements.model import FAILED, OK
from hedgebid_marketplace.offline.measurements.runs import Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS

_KEYS = ("end_to_end_latency_s", "error_code")


def read(source: Source, file: JsonFile) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    if not set(_KEYS) <= set(file.keys) or "provider" in file.keys:
        return None
    if source.by or source.column or source.outcome:
        return None
    layout = Layout(
        header=_KEYS,
        duration=0,
        unit=UNITS["s"],
        provider=None,
        judges={1: lambda code: OK if code is None else FAILED},
    )
    return collect(source, layout, file.rows(_KEYS))
