"""What a plain table's names and first rows say about its layout.

Durations are in one column, between a start and an end, or in one column for each provider.
Where two readings are plausible, the table is refused with the flag that chooses.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from hedgebid_marketplace.offline.measurements import columns, durations
from hedgebid_marketplace.offline.measurements.columns import Layout, find, listed
from hedgebid_marketplace.offline.measurements.model import MeasurementError
from hedgebid_marketplace.offline.measurements.readers import roles, wide
from hedgebid_marketplace.offline.measurements.readers.sample import Sample
from hedgebid_marketplace.offline.measurements.runs import Rows
from hedgebid_marketplace.offline.measurements.source import FORMATS, Source, quoted
from hedgebid_marketplace.offline.measurements.units import parse_unit, unit_name
from hedgebid_marketplace.offline.measurements.words import key, words

_NO_TIMES = frozenset(("bytes", "tokens", "count", "iterations", "port", "id"))
_METRIC = ("metric", "metric_name", "measure", "field")
# These name a duration in one log, and a point in time in the next.
_SPAN_OR_POINT = (["request", "time"], ["response", "time"], ["completion", "time"])


def lay_out(source: Source, sample: Sample, rows: Rows) -> tuple[Layout, Rows]:
    """The layout, and the rows that it describes. Raises MeasurementError."""
    if not sample.rows:
        raise source.error("the file has a header and no runs.")
    sample, rows = _one_metric(source, sample, rows)
    header = sample.header
    provider = columns.provider_column(source, header, *columns.PROVIDER)
    unit_at = roles.unit_column(sample)
    rank, candidates = _duration_columns(source, sample, has_unit_column=unit_at is not None)
    spans = [
        pair
        for pair in columns.start_and_end_columns(source, header)
        if source.column or all(_holds_points(sample, column) for column in pair)
    ]
    if rank == columns.WHOLE_RUN or (source.column and candidates):
        spans = []
    may_be_wide = provider is None and not (source.column or spans or rank == columns.WHOLE_RUN)
    side_by_side = wide.side_by_side(sample) if source.wide or may_be_wide else []
    covers_all = all(index in side_by_side for index in candidates if sample.values(index))
    if source.wide or (covers_all and wide.are_providers(source, sample, side_by_side)):
        return wide.lay_out(source, sample, side_by_side, rows)
    choices = [header[index] for index in candidates] + [_span_name(header, s) for s in spans]
    if not choices:
        raise _no_duration(source, sample, side_by_side)
    if len(choices) > 1:
        or_wide = ", or pass --wide if each is a provider" if provider is None and not spans else ""
        raise source.error(
            f"each of {listed(choices)} could be the duration. Choose one with --column{or_wide}."
        )
    if spans:
        layout, rows = _span(source, sample, spans[0], rows)
    else:
        layout = _one_column(source, sample, candidates[0], unit_at)
    taken = {layout.duration, provider, *(spans[0] if spans else ())}
    free = ["" if index in taken else name for index, name in enumerate(header)]
    roles.note_provider(source, header, provider)
    return replace(
        layout,
        provider=provider,
        judges=roles.judges(source, sample, free, layout.header[layout.duration]),
        instance=find(free, *columns.INSTANCE),
        count=roles.count_column(source, sample, free),
        cost=roles.cost_column(source, sample, free),
    ), rows


def _one_metric(source: Source, sample: Sample, rows: Rows) -> tuple[Sample, Rows]:
    """Of a table with a row for each metric and its value, the rows of the one that is wanted."""
    metric, value = find(sample.header, *_METRIC), find(sample.header, "value")
    if metric is None or value is None or key(source.by or "") == key(sample.header[metric]):
        return sample, rows
    names = list(dict.fromkeys(str(cell).strip() for cell in sample.cells(metric)))
    wanted = find(names, source.column) if source.column else None
    if wanted is None:
        if len(names) > 1:
            raise source.error(
                f"{quoted(sample.header[value])} mixes the metrics {listed(names)}. "
                "Choose the one that is the duration with --column."
            )
        return sample, rows

    def is_wanted(cells: Sequence[object]) -> bool:
        return str(cells[metric]).strip() == names[wanted]

    header = [names[wanted] if index == value else n for index, n in enumerate(sample.header)]
    kept = ((position, cells) for position, cells in rows if is_wanted(cells))
    return Sample(header, list(filter(is_wanted, sample.rows))), kept


def _duration_columns(
    source: Source, sample: Sample, *, has_unit_column: bool
) -> tuple[int, list[int]]:
    """The highest likelihood of any column that holds durations, and the columns that have it."""
    if source.column:
        index = columns.named_duration(source, sample.header)
        return 0, [] if index is None else [index]
    ranks = {}
    for index, name in enumerate(sample.header):
        rank = columns.likelihood(name)
        if has_unit_column and key(name) == "value":
            rank = columns.SOME_TIME
        if rank and not _holds_other_things(sample, index, rank, source.unit):
            ranks[index] = rank
    best = max(ranks.values(), default=0)
    return best, [index for index, rank in ranks.items() if rank == best]


def _holds_other_things(sample: Sample, column: int, rank: int, given: float | None) -> bool:
    values = sample.values(column)[:100]
    if values and not any(durations.may_be_duration(v) for v in values):
        return True
    stem, unit = columns.stem_and_unit(sample.header[column])
    if stem[-1:] in (["time"], ["times"]) and _is_clock(sample, column, rank):
        return True
    if stem in _SPAN_OR_POINT and _holds_moments(sample, column, unit or given):
        return True
    if stem not in ([], ["time"], ["times"]):
        return False
    # Nanoseconds have as many digits as the seconds since 1970.
    if sample.mostly(column, lambda cell: (durations.epoch_unit(cell) or 0) in (unit or 1, 1e-3)):
        return True
    if rank == columns.BARE_TIME and all(map(durations.is_serial_day, values)):
        return bool(values) and bool({*wide.side_by_side(sample)} - {column})
    return bool(stem) and _is_an_axis(sample, column)


def _holds_moments(sample: Sample, column: int, unit: float | None) -> bool:
    """Whether the values are all times of day, or all times since 1970."""
    texts = [str(value).strip() for value in sample.values(column)[:100]]
    if all(durations.is_time_of_day(text) and text.count(":") == 2 for text in texts):
        return not all(text.startswith(("0:", "00:")) for text in texts)
    return unit != 1e-9 and all(durations.epoch_unit(text) in (1, 1e-3) for text in texts)


def _is_clock(sample: Sample, column: int, rank: int) -> bool:
    """Whether values such as 14:32:05 are times of day, which a log has in rising order."""
    if not sample.mostly(column, durations.is_time_of_day):
        return False
    texts = [str(value).strip() for value in sample.values(column)]
    rises = sum(a <= b for a, b in pairwise(texts)) >= 0.9 * (len(texts) - 1) > 0
    if all(text.startswith(("0:", "00:")) for text in texts):
        return rises and rank == columns.BARE_TIME and texts[0].startswith("00")
    return rises or rank == columns.BARE_TIME


def _is_an_axis(sample: Sample, column: int) -> bool:
    """Whether a column named `time` rises in equal steps, beside other numbers."""
    try:
        values = [float(str(value)) for value in sample.values(column)]
    except ValueError:
        return False
    numbers = sorted(set(values))
    if columns.stem_and_unit(sample.header[column])[1] and values != sorted(values):
        return False
    steps = {round(b - a, 6) for a, b in pairwise(numbers)}
    return len(numbers) > 3 and len(steps) == 1 and bool({*wide.side_by_side(sample)} - {column})


def _holds_points(sample: Sample, column: int) -> bool:
    # Small numbers are times only under the plainest names: `bytes_sent` is no start.
    stem = "".join(columns.stem_and_unit(sample.header[column])[0])
    is_plain = re.fullmatch(r"(t|time)?(start|begin|end|finish|stop)(ed|ped)?(time|at|ts)?", stem)

    def is_point(cell: object) -> bool:
        if durations.is_number(str(cell)):
            return bool(is_plain or durations.epoch_unit(cell))
        return durations.is_date(cell) or ":" in str(cell)

    return sample.mostly(column, is_point)


def _no_duration(source: Source, sample: Sample, numeric: list[int]) -> MeasurementError:
    header = sample.header
    if source.column:
        return source.error(f"there is no column {quoted(source.column)} among {listed(header)}.")
    usable = numeric or wide.side_by_side(sample)
    named = [index for index, name in enumerate(header) if columns.likelihood(name)]
    usable = [i for i in usable if i not in named and _NO_TIMES.isdisjoint(words(header[i]))]
    if len(header) == 1 and not usable and not sample.mostly(0, durations.may_be_duration):
        return source.unread_format("text that is no table")
    message = f"none of {listed(header)} is a column of durations."
    for index in named[:1]:
        name, value = quoted(header[index]), sample.values(index)[0]
        if sample.mostly(index, durations.is_time_of_day):
            message += f" {name} seems to be the time of day, such as {quoted(value)}."
            if not _is_surely_a_clock(sample, index):
                usable = usable or [index]
        else:
            message += f" {name} holds values such as {quoted(value)}."
            usable = [*usable, index] if _is_an_axis(sample, index) else usable
    if not usable:
        return source.error(f"{message} hedgebid reads {FORMATS}.")
    message += (
        f" If {'one of ' * (len(usable) > 1)}{sample.names(usable)} is, name it with --column."
    )
    if len(numeric) > 1:
        message += " If there is one column for each provider, pass --wide."
    return source.error(message)


def _is_surely_a_clock(sample: Sample, column: int) -> bool:
    """Whether times such as 14:32:05 lie too close together to be durations."""
    texts = [str(value).strip() for value in sample.values(column)]
    hours = [int(text.partition(":")[0]) for text in texts if durations.is_time_of_day(text)]
    return len(hours) > 1 and min(hours) > 0 and max(hours) < 2 * min(hours)


# One column of durations


def _one_column(source: Source, sample: Sample, column: int, unit_at: int | None) -> Layout:
    header = sample.header
    if sample.mostly(column, durations.is_date):
        raise source.error(
            f"{quoted(header[column])} holds dates, not durations. For the time between two "
            "columns, pass --column START..END."
        )
    if sample.mostly(column, durations.is_time_of_day) and _is_surely_a_clock(sample, column):
        example = quoted(sample.values(column)[0])
        source.note(f"took {example} in {quoted(header[column])} for hours, not a time of day.")
    unit = columns.stem_and_unit(header[column])[1]
    if unit and unit_at is not None:
        if {parse_unit(str(cell)) for cell in sample.values(unit_at)} != {unit}:
            raise source.error(
                f"{quoted(header[column])} is named as {unit_name(unit)}, and "
                f"{quoted(header[unit_at])} gives another unit. Rename the one that is wrong."
            )
        unit_at = None
    others = [i for i, name in enumerate(header) if i != column and columns.likelihood(name) > 1]
    if others and not source.column:
        source.note(f"left out {sample.names(others)}. Pass --column to take another duration.")
    return Layout(
        header=[*header, ""],
        duration=column,
        unit=unit,
        unit_column=unit_at,
        provider=None,
        judges={},
    )


# A start and an end


def _span_name(header: Sequence[str], span: tuple[int, int]) -> str:
    return f"{header[span[0]]}..{header[span[1]]}"


def _span(source: Source, sample: Sample, span: tuple[int, int], rows: Rows) -> tuple[Layout, Rows]:
    header, (start, end) = sample.header, span
    unit = columns.stem_and_unit(header[start])[1] or source.unit

    def with_seconds() -> Rows:
        for position, cells in rows:
            try:
                seconds = durations.seconds_between(cells[start], cells[end], unit)
            except ValueError as error:
                values = f"{quoted(cells[start])} and {quoted(cells[end])}"
                raise source.error(f"the times {values} {error}", position) from None
            yield position, [*cells, seconds]

    source.unit = None  # It was for the two columns, and their difference is in seconds.
    names = [*header, "", _span_name(header, span)]
    return Layout(header=names, duration=-1, unit=1, provider=None, judges={}), with_seconds()
