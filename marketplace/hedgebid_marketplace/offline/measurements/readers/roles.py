"""The columns of a plain table that give outcomes, units, counts and costs."""

from collections.abc import Sequence

from hedgebid_marketplace.offline.measurements import columns, durations
from hedgebid_marketplace.offline.measurements.columns import chosen, find
from hedgebid_marketplace.offline.measurements.outcomes import (
    JUDGES,
    Judge,
    is_about_another_thing,
    is_http_status,
    judge_for,
    plain_failure,
    status,
)
from hedgebid_marketplace.offline.measurements.readers.sample import Sample
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import parse_unit
from hedgebid_marketplace.offline.measurements.words import key, words


def note_provider(source: Source, header: Sequence[str], provider: int | None) -> None:
    """Say how the rows were grouped, where there was a choice."""
    if provider is None:
        source.note(
            f"no column names the provider, so all rows count as {quoted(source.default_label)}. "
            "Pass --by to name one."
        )
    elif not source.by and sum(key(name) in columns.PROVIDER for name in header) > 1:
        source.note(f"grouped by {quoted(header[provider])}. Pass --by for another column.")


def judges(source: Source, sample: Sample, free: Sequence[str], duration: str) -> dict[int, Judge]:
    """The columns that say how a run ended, among those whose name in `free` is not blank."""
    if source.outcome == "none":
        return {}
    if source.outcome:
        index = chosen(source, sample.header, source.outcome)
        return {
            index: judge_for(sample.header[index], sample.cells(index), is_named=True) or status
        }
    found = {
        index: judge
        for index, name in enumerate(free)
        if (judge := judge_for(name, sample.cells(index)))
    }
    if len(found) > 1 and not any(key(free[index]) in JUDGES for index in found):
        found = _one_of_several(source, sample, found, duration)
    if found:
        return found
    for index, name in enumerate(free):
        cells = sample.cells(index) if name and not is_about_another_thing(name) else []
        if any(map(plain_failure, cells)) and all(status(cell) is not None for cell in cells):
            return {index: status}
        if example := _hint_of_failure(cells):
            source.note(
                f"{quoted(name)} has values such as {quoted(example)}. Pass --outcome "
                f"{quoted(name)} if it says how a run ended."
            )
    source.note("no column gives the outcome, so every run counts as ok. See --outcome.")
    return {}


def _one_of_several(
    source: Source, sample: Sample, found: dict[int, Judge], duration: str
) -> dict[int, Judge]:
    """Of columns such as `a_status` and `b_status`, the one that goes with the duration `a_ms`."""
    qualified = {i: words(sample.header[i])[:-1] for i in found}
    if not all(qualified.values()):
        return found
    if own := [i for i, parts in qualified.items() if set(parts) <= set(words(duration))]:
        return {index: found[index] for index in own}
    verdicts = {tuple(map(judge, sample.cells(index))) for index, judge in found.items()}
    if len(verdicts) > 1:
        raise source.error(
            f"each of {sample.names(list(found))} could say how a run ended, and they differ. "
            "Choose one with --outcome."
        )
    return found


def _hint_of_failure(cells: Sequence[object]) -> object:
    texts = dict.fromkeys(str(cell).strip()[:100] for cell in cells)
    are_statuses = "200" in texts and all(len(t) == 3 and is_http_status(t) for t in texts)
    hints = (t for t in texts if (t[:1] in "45" if are_statuses else plain_failure(t)))
    return next(hints, None)


def unit_column(sample: Sample) -> int | None:
    """A column such as `unit` or `latency_unit`, if it holds units of time."""
    for index, name in enumerate(sample.header):
        is_named = key(name) in columns.UNIT or {"unit", "units"}.intersection(words(name))
        if is_named and sample.mostly(index, lambda cell: parse_unit(str(cell))):
            return index
    return None


def cost_column(source: Source, sample: Sample, free: Sequence[str]) -> int | None:
    """The column of each run's cost, if there is just one."""
    if source.cost:
        return None if source.cost == "none" else chosen(source, sample.header, source.cost)
    found = [index for index in columns.cost_columns(free) if sample.values(index)]
    if len(found) > 1:
        source.note(f"{sample.names(found)} could each be a run's cost. Choose one with --cost.")
    return found[0] if len(found) == 1 else None


def count_column(source: Source, sample: Sample, free: Sequence[str]) -> int | None:
    """The column that says how many runs a row stands for. A doubtful one is only noted."""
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
