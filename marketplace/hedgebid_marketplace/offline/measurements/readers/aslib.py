"""ASlib's ``algorithm_runs.arff``: every algorithm on every instance."""

import re

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import (
    Layout,
    chosen,
    find,
    listed,
    provider_column,
)
from hedgebid_marketplace.offline.measurements.model import OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.outcomes import status
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|(\S+))""", re.IGNORECASE)
_PENALISED = re.compile(r"par[_ -]?(\d{1,4})", re.IGNORECASE)
_REQUIRED = ("instance_id", "algorithm", "runstatus")


def read(source: Source) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    header = [found[found.lastindex or 0] for found in map(_ATTRIBUTE.match, source.head) if found]
    if not header:
        return None
    starts = [n for n, line in enumerate(source.head, 1) if line.strip().lower() == "@data"]
    if not starts or any(find(header, name) is None for name in _REQUIRED):
        raise source.error(
            f"this ARFF file lacks @DATA or one of {listed(_REQUIRED)}. "
            "Pass the scenario's algorithm_runs.arff."
        )
    duration = chosen(source, header, source.column) if source.column else None
    penalised = [name for name in header if _PENALISED.fullmatch(name)]
    if duration is None and (duration := find(header, "runtime", "time", *penalised)) is None:
        raise source.error(
            f"none of {listed(header)} is a run time. If one is, in seconds, name it with --column."
        )
    layout = Layout(
        header=[*header, "instance"],
        duration=duration,
        unit=UNITS["s"],
        provider=provider_column(source, header, "algorithm"),
        judges={chosen(source, header, "runstatus"): status},
        instance=len(header),
    )
    table = delimited.Table(header, ",", starts[0], has_header_line=False)
    runs = collect(source, layout, _rows(source, table))
    if penalty := _PENALISED.fullmatch(header[duration]):
        _remove_penalty(source, runs, int(penalty[1]))
    return runs


def _remove_penalty(source: Source, runs: Runs, factor: int) -> None:
    """PAR10 records a run that timed out as ten times the cut-off, which it never lasted."""
    timed_out = runs.outcomes == TIMEOUT
    if factor < 2 or not timed_out.any():
        return
    penalty = runs.seconds[timed_out].max()
    finished = runs.seconds[(runs.outcomes == OK) & (runs.seconds < penalty)]
    # Some scenarios keep the name and not the penalty. A run may overshoot the cut-off a little.
    if finished.max(initial=0) > 1.1 * penalty / factor:
        source.note("took the timeouts as they are, since finished runs show that none is scaled.")
        return
    runs.outcomes[(runs.outcomes == OK) & (runs.seconds == penalty)] = TIMEOUT
    runs.seconds[runs.seconds > 1.1 * penalty / factor] /= factor
    source.note(f"a timeout is recorded as {factor} times the cut-off, {penalty / factor:g} s.")


def _rows(source: Source, table: delimited.Table) -> Rows:
    """Each repetition of an instance is a task of its own."""
    instance_at = chosen(source, table.header, "instance_id")
    repetition_at = find(table.header, "repetition")
    data = source.head[table.lines_before_data :]
    quote = '"' if any(line.startswith('"') or ',"' in line for line in data) else "'"
    source.head = list(map(_without_comment, source.head))
    source.rest = map(_without_comment, source.rest)
    for position, cells in delimited.rows(source, table, quote=quote):
        repetition = "1" if repetition_at is None else cells[repetition_at].strip()
        suffix = "" if repetition in ("1", "1.0") else f"#{repetition}"
        yield position, [*cells, cells[instance_at].strip() + suffix]


def _without_comment(line: str) -> str:
    return "\n" if line.startswith("%") else line
