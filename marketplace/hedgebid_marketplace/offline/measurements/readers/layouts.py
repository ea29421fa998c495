"""What a plain table's names and first rows say about its layout.

Durations are in one column, between a start and an end, or in one column for each provider.
Where two readings are plausible, the table is refused with the flag that chooses.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from hedgebid_marketplace.offline.measurements import columns, durations
from hedgebid_marketplace.offline.measurements.columns import Layout, chosen, find, listed
from hedgebid_marketplace.offline.measurements.model import MeasurementError
from hedgebid_marketplace.offline.measurements.outcomes import JUDGES, Judge, judge_for, says_failed
from hedgebid_marketplace.offline.measurements.runs import Rows
from hedgebid_marketplace.offline.measurements.source import FORMATS, Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, parse_unit, unit_name
from hedgebid_marketplace.offline.measurements.words import key, words

_ROW_NAMES = frozenset(
    "id n no nr index idx row run trial attempt iteration round seq sequence sample step unnamed0 "  # noqa: SIM905
    "request time timestamp ts date datetime".split()
)
# Columns with these words are parts or properties of one run, and so no providers.
_MEASURES = frozenset(
    "queue queued wait waiting work connect connection dns tls ssl tcp handshake ttfb ttft tpot "  # noqa: SIM905
    "itl first token tokens byte bytes size length transfer download upload send receive read "
    "write parse render load compute inference prefill decode processing process exec execution "
    "setup init startup network server client upstream db database query cpu gpu user sys system "
    "real wall total overall e2e ping jitter loss count cost price score rate memory temperature "
    "input output request response service start end min max mean avg median value".split()
)
_TIME_WORDS = frozenset(("latency", "duration", "time", "elapsed", "runtime", "response"))


@dataclass(frozen=True)
class Sample:
    """A table's header and first rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def cells(self, column: int) -> list[object]:
        return [row[column] for row in self.rows]

    def values(self, column: int) -> list[object]:
        """The cells, without those that are blank or say that the run failed."""
        cells = (cell for cell in self.cells(column) if not durations.is_blank(cell))
        return [cell for cell in cells if not says_failed(str(cell)[:100])]

    def mostly(self, column: int, test: Callable[[object], object]) -> bool:
        values = self.values(column)[:100]
        return bool(values) and 2 * sum(map(bool, map(test, values))) >= len(values)

    def names(self, positions: Sequence[int]) -> str:
        return listed([self.header[position] for position in positions])


def lay_out(source: Source, sample: Sample, rows: Rows) -> tuple[Layout, Rows]:
    """The layout, and the rows that it describes. Raises MeasurementError."""
    if not sample.rows:
        raise source.error("the file has a header and no runs.")
    header = sample.header
    provider = columns.provider_column(source, header, *columns.PROVIDER)
    unit_at = find(header, *columns.UNIT)
    if unit_at is not None and not sample.mostly(unit_at, lambda cell: parse_unit(str(cell))):
        unit_at = None
    rank, candidates = _duration_columns(source, sample, has_unit_column=unit_at is not None)
    spans = [
        pair
        for pair in columns.start_and_end_columns(source, header)
        if source.column or all(_holds_points(sample, column) for column in pair)
    ]
    if rank == columns.WHOLE_RUN or (source.column and candidates):
        spans = []
    may_be_wide = provider is None and not (source.column or spans or rank == columns.WHOLE_RUN)
    side_by_side = _side_by_side(sample) if source.wide or may_be_wide else []
    covers_all = all(index in side_by_side for index in candidates if sample.values(index))
    if source.wide or (covers_all and _are_providers(source, sample, side_by_side)):
        return _wide(source, sample, side_by_side, rows)
    choices = [header[index] for index in candidates] + [_span_name(header, s) for s in spans]
    if not choices:
        raise _no_duration(source, sample, side_by_side)
    if len(choices) > 1:
        wide = ", or pass --wide if each is a provider" if provider is None and not spans else ""
        raise source.error(
            f"each of {listed(choices)} could be the duration. Choose one with --column{wide}."
        )
    if spans:
        layout, rows = _span(source, sample, spans[0], rows)
    else:
        layout = _one_column(source, sample, candidates[0], unit_at)
    taken = {layout.duration, provider, *(spans[0] if spans else ())}
    free = ["" if index in taken else name for index, name in enumerate(header)]
    _note_provider(source, header, provider)
    return replace(
        layout,
        provider=provider,
        judges=_judges(source, sample, free),
        instance=find(free, *columns.INSTANCE),
        count=_count_column(source, sample, free),
        cost=_cost_column(source, sample, free),
    ), rows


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
        if rank and not _holds_other_things(sample, index, rank):
            ranks[index] = rank
    best = max(ranks.values(), default=0)
    return best, [index for index, rank in ranks.items() if rank == best]


def _holds_other_things(sample: Sample, column: int, rank: int) -> bool:
    values = sample.values(column)[:100]
    if values and not any(durations.may_be_duration(v) for v in values):
        return True
    stem, unit = columns.stem_and_unit(sample.header[column])
    if stem[-1:] in (["time"], ["times"]) and _is_clock(sample, column, rank):
        return True
    if stem not in ([], ["time"], ["times"]):
        return False
    # Nanoseconds have as many digits as the seconds since 1970.
    if sample.mostly(column, lambda cell: (durations.epoch_unit(cell) or 0) in (unit or 1, 1e-3)):
        return True
    return rank == columns.BARE_TIME and _is_an_axis(sample, column)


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
        numbers = sorted({float(str(value)) for value in sample.values(column)})
    except ValueError:
        return False
    steps = {round(b - a, 6) for a, b in pairwise(numbers)}
    return len(numbers) > 3 and len(steps) == 1 and bool(_side_by_side(sample))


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
    usable = numeric or _side_by_side(sample)
    named = [index for index, name in enumerate(header) if columns.likelihood(name)]
    if len(header) == 1 and not usable and not sample.mostly(0, durations.may_be_duration):
        return source.unread_format("text that is no table")
    message = f"none of {listed(header)} is a column of durations."
    for index in named[:1]:
        name, value = quoted(header[index]), sample.values(index)[0]
        if sample.mostly(index, durations.is_time_of_day):
            message += f" {name} seems to be the time of day, such as {quoted(value)}."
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


# One column of durations


def _one_column(source: Source, sample: Sample, column: int, unit_at: int | None) -> Layout:
    header = sample.header
    if sample.mostly(column, durations.is_date):
        raise source.error(
            f"{quoted(header[column])} holds dates, not durations. For the time between two "
            "columns, pass --column START..END."
        )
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


# One column for each provider


def _side_by_side(sample: Sample) -> list[int]:
    """The columns that could hold durations, and are known as nothing else."""
    return [
        index
        for index, name in enumerate(sample.header)
        if key(name)
        and key(name) not in (*_ROW_NAMES, *columns.COUNT)
        and not columns.cost_columns([name])
        and not columns.known_columns([name])
        and sample.mostly(index, durations.may_be_duration)
        and not sample.mostly(index, lambda cell: durations.epoch_unit(cell) in (1, 1e-3))
    ]


def _provider_names(names: Sequence[str]) -> list[str]:
    """`alpha_latency_ms` and `beta (ms)` give `alpha` and `beta`."""
    stems = [columns.stem_and_unit(name)[0] for name in names]
    shared = _TIME_WORDS.intersection(*stems)
    labels = []
    for name, stem in zip(names, stems, strict=True):
        kept = [word for word in stem if word not in shared]
        lowered, label = name.casefold(), name
        if kept and kept != words(name) and len(lowered) == len(name):
            first, last = lowered.find(kept[0]), lowered.rfind(kept[-1])
            label = name[first : last + len(kept[-1])] if 0 <= first <= last else name
        labels.append(label)
    return labels if len(set(labels)) == len(names) else list(names)


def _are_providers(source: Source, sample: Sample, side_by_side: list[int]) -> bool:
    names = [sample.header[index] for index in side_by_side]
    if len(names) < 2 or source.outcome or any(key(name) in JUDGES for name in sample.header):
        return False
    labels = _provider_names(names)
    if any((_MEASURES | _TIME_WORDS).intersection(words(label)) for label in labels):
        return False
    # They must be alike: a column with a unit, beside one without, is the only duration.
    return len({_gives_its_unit(sample, index) for index in side_by_side}) == 1


def _gives_its_unit(sample: Sample, column: int) -> bool:
    in_name = columns.stem_and_unit(sample.header[column])[1]
    return bool(in_name) or sample.mostly(column, durations.has_own_unit)


def _wide(source: Source, sample: Sample, places: list[int], rows: Rows) -> tuple[Layout, Rows]:
    header = sample.header
    if not places:
        raise source.error(f"none of {listed(header)} holds durations.")
    if not (source.unit or all(_gives_its_unit(sample, index) for index in places)):
        raise source.error(
            f"this seems to have one column for each provider, {sample.names(places)}, and nothing "
            f"says which unit they are in. {ASK_FOR_UNIT} If only one holds durations, name it "
            "with --column."
        )
    names = [header[index] for index in places]
    units = [columns.stem_and_unit(name)[1] for name in names]
    providers = list(zip(places, _provider_names(names), units, strict=True))
    task = find(header, *columns.INSTANCE)
    empty = "a failed run" if source.missing == "failed" else "no run"
    source.note(
        f"took one column for each provider: {listed(names)}. Pass --column if they are not "
        f"providers. An empty cell is {empty}, and every run with a duration is ok."
    )

    def one_run_a_row() -> Rows:
        for position, cells in rows:
            for index, label, unit in providers:
                if source.missing == "failed" or not durations.is_blank(cells[index]):
                    name = None if task is None else cells[task]
                    yield position, (cells[index], label, unit and unit_name(unit), name)

    is_mixed = len(set(units)) > 1
    layout = Layout(
        header=("each provider's column", "the header", "the header", "task"),
        duration=0,
        unit=None if is_mixed else units[0],
        provider=1,
        unit_column=2 if is_mixed else None,
        instance=3,
        judges={},
    )
    return layout, one_run_a_row()


# The other columns


def _note_provider(source: Source, header: Sequence[str], provider: int | None) -> None:
    if provider is None:
        source.note(
            f"no column names the provider, so all rows count as {quoted(source.default_label)}. "
            "Pass --by to name one."
        )
    elif not source.by and sum(key(name) in columns.PROVIDER for name in header) > 1:
        source.note(f"grouped by {quoted(header[provider])}. Pass --by for another column.")


def _judges(source: Source, sample: Sample, free: Sequence[str]) -> dict[int, Judge]:
    if source.outcome == "none":
        return {}
    named = [chosen(source, sample.header, source.outcome)] if source.outcome else []
    judges = {
        index: judge
        for index in named or range(len(free))
        if (judge := judge_for(free[index], sample.cells(index), is_named=bool(named)))
    }
    if not judges:
        source.note("no column gives the outcome, so every run counts as ok. See --outcome.")
    return judges


def _cost_column(source: Source, sample: Sample, free: Sequence[str]) -> int | None:
    if source.cost:
        return None if source.cost == "none" else chosen(source, sample.header, source.cost)
    found = [index for index in columns.cost_columns(free) if sample.values(index)]
    if len(found) > 1:
        source.note(f"{sample.names(found)} could each be a run's cost. Choose one with --cost.")
    return found[0] if len(found) == 1 else None


def _count_column(source: Source, sample: Sample, free: Sequence[str]) -> int | None:
    if source.count:
        return None if source.count == "none" else chosen(source, sample.header, source.count)
    column = find(free, *columns.COUNT, *columns.DOUBTFUL_COUNT)
    if column is None or not sample.mostly(column, lambda cell: durations.is_number(str(cell))):
        return None
    texts = [str(cell).strip() for cell in sample.cells(column)]
    numbers_rows = len(texts) > 2 and any(
        texts == [str(first + n) for n in range(len(texts))] for first in (0, 1)
    )
    if key(free[column]) in columns.COUNT and not numbers_rows:
        return column
    name = quoted(free[column])
    source.note(f"ignored {name}. Pass --count {name} if it says how many runs a row stands for.")
    return None
