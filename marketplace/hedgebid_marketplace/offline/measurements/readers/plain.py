"""CSV and JSON with ordinary column names."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import (
    UNIT,
    find,
    known_columns,
    names_a_duration,
    stem_and_unit,
)
from hedgebid_marketplace.offline.measurements.histogram import expand_counts
from hedgebid_marketplace.offline.measurements.json_text import SAMPLE_RECORDS, JsonFile, flat
from hedgebid_marketplace.offline.measurements.outcomes import JUDGES, status
from hedgebid_marketplace.offline.measurements.readers.layouts import lay_out
from hedgebid_marketplace.offline.measurements.readers.sample import Sample
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import parse_unit, unit_name
from hedgebid_marketplace.offline.measurements.words import key


def read_csv(source: Source) -> Runs:
    """The runs in separated text. Raises MeasurementError."""
    table = _table(source)
    rows = delimited.rows(source, table)
    first = list(islice(rows, SAMPLE_RECORDS))
    header = table.header
    if first and (named := _with_units(header, first[0][1])):
        header, first = named, first[1:]
    sample = Sample(header, [cells for _, cells in first])
    layout, runs = lay_out(source, sample, chain(first, rows))
    return _finished(collect(source, layout, runs, separator=table.separator))


def read_json(source: Source, file: JsonFile) -> Runs:
    """The runs in JSON records. Raises MeasurementError."""
    named = filter(None, (source.by, source.outcome, source.count, source.cost))
    if (
        not names_a_duration(source, file.keys)
        or any(name != "none" and find(file.keys, name) is None for name in named)
        or _has_only_nested_outcomes(file)
    ):
        file.flatten()
    sample = Sample(file.keys, [list(map(record.get, file.keys)) for _, record in file.sample])
    layout, runs = lay_out(source, sample, _with_late_verdicts(source, file))
    if layout.header[: len(file.keys)] == file.keys and not source.outcome:
        # A key such as "error" may first appear at the first failure, far down the file.
        late = {len(file.keys): lambda verdict: verdict if type(verdict) is int else None}
        layout = replace(layout, judges=layout.judges | late)
    return _finished(collect(source, layout, runs))


def _has_only_nested_outcomes(file: JsonFile) -> bool:
    if any(key(name) in JUDGES for name in file.keys):
        return False
    names = {name for _, record in file.sample for name in flat(record)}
    return any(key(name.rpartition(".")[2]) in JUDGES for name in names)


def _with_units(header: Sequence[str], cells: Sequence[str]) -> list[str] | None:
    """The names with their units, if the first row is one of units, as some sheets have."""
    units = [parse_unit(cell) for cell in cells]
    if not any(units) or any(delimited.is_value(cell.strip()) for cell in cells):
        return None
    if any(unit and key(name) in UNIT for name, unit in zip(header, units, strict=True)):
        return None
    return [
        f"{name} ({unit_name(unit)})" if unit and not stem_and_unit(name)[1] else name
        for name, unit in zip(header, units, strict=True)
    ]


def _finished(runs: Runs) -> Runs:
    return replace(expand_counts(runs), typed_by_hand=True)


def _table(source: Source) -> delimited.Table:
    def score(cells: Sequence[str]) -> int:
        return 1 + known_columns(cells) if names_a_duration(source, cells) else 0

    # It needs a second known name, since one column named `Response time` can look the same.
    spaced = delimited.table_between_spaces(source)
    if spaced and score(spaced.header) > 1:
        return spaced
    table = delimited.find_table(source, score)
    known = delimited.find_table(source, _known_names)
    widest = delimited.find_table(source, _is_row_of_names)
    # A title such as "Latency report" must not pass for the header of a table that lacks one.
    if (
        table is not None
        and known is not None
        and known_columns(known.header) >= score(table.header)
    ):
        return known
    # pandas leaves its index without a name, and a spreadsheet pads a title on the right.
    is_lone = table is not None and sum(map(bool, table.header)) == 1 and table.header[0]
    if table is not None and widest is not None and is_lone:
        return widest if widest.lines_before_data > table.lines_before_data else table
    if table := table or known or widest:
        return table
    splits = (delimited.split(source.first_line(), mark) for mark in delimited.SEPARATORS)
    cells = max(splits, key=len)
    if any(delimited.is_value(cell.strip()) for cell in cells) and all(map(_is_short, cells)):
        raise source.error(
            "this table has no header. Add a first line that names its columns, such as "
            "provider,duration_ms,status."
        )
    if len(cells) == 1 and _is_short(cells[0]):
        line = next(n for n, text in enumerate(source.head, 1) if text.strip())
        return delimited.Table([cells[0].strip()], delimited.SEPARATORS[0], line)
    raise source.unread_format("text that is no table")


def _known_names(cells: Sequence[str]) -> int:
    """`ok` and `failed` are names of columns, and also what a run without a number may hold."""
    return 0 if not known_columns([c for c in cells if status(c) is None]) else known_columns(cells)


def _is_row_of_names(cells: Sequence[str]) -> bool:
    return sum(map(bool, cells)) > 1 and all(map(_is_short, cells))


def _is_short(cell: str) -> bool:
    return len(cell.split()) <= 5 and cell.count("=") <= 1


def _with_late_verdicts(source: Source, file: JsonFile) -> Rows:
    """Rows, each followed by the outcome that its keys outside the sample give."""
    keys, known = file.keys, set(file.keys)
    for position, record in file.records():
        verdict = 0
        if not (record.keys() <= known or source.outcome):
            for name in record.keys() - known:
                judge = JUDGES.get(key(name))
                if judge is None:
                    continue
                source.note(f"took outcomes from {quoted(name)} too, which only later runs have.")
                late = judge(record[name])
                if late is None:
                    value = f"{quoted(record[name])} in {quoted(name)}"
                    raise source.error(f"{value} is not ok, failed or timeout.", position)
                verdict = max(verdict, late)
        yield position, [*map(record.get, keys), verdict]
