"""CSV and JSON with ordinary column names."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import (
    duration_columns,
    known_columns,
    no_duration_column,
    plain_layout,
)
from hedgebid_marketplace.offline.measurements.json_text import JsonFile
from hedgebid_marketplace.offline.measurements.outcomes import JUDGES
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.words import key

FORMATS = "CSV, JSON Lines, JMeter CSV, k6, hyperfine JSON, llmperf, Prometheus and ASlib"


def read_csv(source: Source) -> Runs:
    def score(cells: Sequence[str]) -> int:
        return 1 + known_columns(cells) if duration_columns(source, cells) else 0

    table = delimited.find_table(source, score)
    widest = delimited.find_table(source, known_columns)
    # A title such as "Latency report" must not pass for the header of a table that lacks one.
    if table is None or (widest and known_columns(widest.header) >= score(table.header)):
        splits = (delimited.split(source.first_line(), mark) for mark in delimited.SEPARATORS)
        header = widest.header if widest else max(splits, key=len)
        raise source.error(f"{no_duration_column(source, header)} hedgebid reads {FORMATS}.")
    rows = delimited.rows(source, table)
    sample = list(islice(rows, 100))
    layout = plain_layout(source, table.header, [cells for _, cells in sample])
    runs = collect(source, layout, chain(sample, rows), separator=table.separator)
    return replace(runs, typed_by_hand=True)


def read_json(source: Source, file: JsonFile) -> Runs:
    sample = [list(map(record.get, file.keys)) for _, record in file.sample]
    layout = plain_layout(source, file.keys, sample)
    # A key such as "error" may first appear at the first failure, far down the file.
    width = len(file.keys)
    layout = replace(
        layout,
        header=[*file.keys, "error"],
        judges=layout.judges | {width: lambda verdict: verdict if type(verdict) is int else None},
    )
    return replace(collect(source, layout, _with_late_verdicts(source, file)), typed_by_hand=True)


def _with_late_verdicts(source: Source, file: JsonFile) -> Rows:
    """Rows, each followed by the outcome that its keys outside the sample give."""
    keys, known = file.keys, set(file.keys)
    for position, record in file.records():
        verdict = 0
        if not record.keys() <= known:
            for name in record.keys() - known:
                judge = JUDGES.get(key(name))
                if judge is None:
                    continue
                late = judge(record[name])
                if late is None:
                    value = f"{quoted(record[name])} in {quoted(name)}"
                    raise source.error(f"{value} is not ok, failed or timeout.", position)
                verdict = max(verdict, late)
        yield position, [*map(record.get, keys), verdict]
