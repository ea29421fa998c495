"""k6's ``--out csv`` and ``--out json``: one line for each value of each metric."""

from typing import Any

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import Layout, chosen, find, provider_column
from hedgebid_marketplace.offline.measurements.json_text import JsonFile
from hedgebid_marketplace.offline.measurements.model import OK
from hedgebid_marketplace.offline.measurements.outcomes import http_status, success_flag
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import UNITS
from hedgebid_marketplace.offline.measurements.words import key

METRIC = "http_req_duration"
_OUTCOME = "expected_response"


def read_csv(source: Source) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    table = delimited.table_with(source, "metric_name", "metric_value")
    if table is None:
        return None
    header = table.header
    metric_at, value_at = (chosen(source, header, f"metric_{part}") for part in ("name", "value"))
    expected_at, status_at = find(header, _OUTCOME), find(header, "status")
    metric = key(source.column or METRIC)
    is_wanted: dict[str, bool] = {}

    def rows() -> Rows:
        for position, cells in delimited.rows(source, table):
            name = cells[metric_at]
            if name not in is_wanted:
                is_wanted[name] = key(name) == metric
            if is_wanted[name]:
                evidence = [None if at is None else cells[at] for at in (expected_at, status_at)]
                yield position, [*cells, tuple(evidence)]

    layout = Layout(
        header=[*header[:value_at], source.column or METRIC, *header[value_at + 1 :], _OUTCOME],
        duration=value_at,
        unit=UNITS["ms"],
        provider=provider_column(source, header, "name", "url"),
        judges={len(header): _outcome},
    )
    return _found(source, collect(source, layout, rows(), separator=table.separator))


def read_json(source: Source, file: JsonFile) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    if not {"type", "metric", "data"} <= set(file.keys):
        return None
    metric, tag = source.column or METRIC, source.by or "name"

    def rows() -> Rows:
        for position, record in file.records():
            if record.get("metric") == metric and key(str(record.get("type"))) == "point":
                data = _object(record.get("data"))
                tags = _object(data.get("tags"))
                label = tags.get(tag) or (None if source.by else tags.get("url"))
                yield position, (data.get("value"), label, (tags.get(_OUTCOME), tags.get("status")))

    layout = Layout(
        header=(metric, tag, _OUTCOME),
        duration=0,
        unit=UNITS["ms"],
        provider=1,
        judges={2: _outcome},
    )
    return _found(source, collect(source, layout, rows()))


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _outcome(evidence: Any) -> int | None:
    """Older versions of k6 give only the status, and other metrics than HTTP's give neither."""
    expected, status = evidence
    if expected not in (None, ""):
        return success_flag(expected)
    return OK if status in (None, "") else http_status(status)


def _found(source: Source, runs: Runs) -> Runs:
    if not runs.labels:
        raise source.error(
            f"this k6 output has no values of {quoted(source.column or METRIC)}. "
            "Name another metric with --column."
        )
    return runs
