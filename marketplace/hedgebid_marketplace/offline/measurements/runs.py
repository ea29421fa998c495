"""The runs of one file, and the loop that takes them from rows of cells."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.columns import Layout, listed
from hedgebid_marketplace.offline.measurements.durations import DurationColumn, NoDuration, is_blank
from hedgebid_marketplace.offline.measurements.model import FAILED, NO_INSTANCE, OK
from hedgebid_marketplace.offline.measurements.outcomes import error_text, is_free_text
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import parse_unit, unit_name

Rows = Iterable[tuple[int, Sequence[Any]]]
"""Each row's position in the file, and its cells."""


class Totals(NamedTuple):
    """One provider's exact counts and median."""

    samples: int
    failures: int
    timeouts: int
    median_ok: float | None


@dataclass(kw_only=True)
class Runs:
    """Parallel arrays, so that a run takes a few bytes."""

    seconds: NDArray[np.float64]
    outcomes: NDArray[np.int8]
    providers: NDArray[np.int32]
    labels: list[str]
    instances: NDArray[np.int32] | None = None
    instance_names: list[str] = field(default_factory=list)
    totals: dict[int, Totals] = field(default_factory=dict)
    """By provider, where the runs only stand in for a histogram."""
    counts: NDArray[np.int64] | None = None
    """How many runs each row stands for."""
    costs: NDArray[np.float64] | None = None
    typed_by_hand: bool = False
    """Whether labels that differ only in case are the same provider."""


_SHOWN_FAILURES = 5


class _Unclear(Exception):
    pass


def collect(source: Source, layout: Layout, rows: Rows, *, separator: str = "") -> Runs:
    """Read every row, and note which columns and which unit were taken."""
    name, unit_at = layout.header[layout.duration], layout.unit_column
    if source.unit and (unit_at is not None or layout.unit not in (None, source.unit)):
        source.note(f"--unit does not apply, because the unit of {quoted(name)} is known.")
    usual_unit = layout.unit or source.unit
    durations = DurationColumn(source, name, usual_unit, separator=separator)
    outcomes, providers, instances = array("b"), array("i"), array("i")
    counts, costs = array("q"), array("d")
    labels: dict[str, int] = {}
    tasks: dict[str, int] = {}
    failures: dict[str, None] = {}
    outcome_of = _outcome_reader(layout, failures)
    duration_at, provider_at, instance_at = layout.duration, layout.provider, layout.instance
    count_at, cost_at = layout.count, layout.cost
    without_duration: Counter[str] = Counter()
    unclear_cost = None

    for position, cells in rows:
        try:
            outcome = outcome_of(cells)
            if unit_at is not None:
                durations.unit = _unit(_text(cells[unit_at]), layout.header[unit_at]) or usual_unit
            count = 1 if count_at is None else _count(cells[count_at], layout.header[count_at])
            if not count:
                continue
            durations.add(cells[duration_at], position, required=outcome != FAILED)
        except _Unclear as unclear:
            raise source.error(str(unclear), position) from None
        except NoDuration:
            # A timeout with no duration never gave a result, and that is all that is known.
            is_empty = is_blank(cells[duration_at]) and outcome == OK
            if is_empty and source.missing is None:
                raise source.error(
                    f"{quoted(name)} has no duration for a run that is not marked as failed. Pass "
                    "--missing failed to count such runs as failed, or --missing skip.",
                    position,
                ) from None
            if is_empty and source.missing == "skip":
                without_duration["left out"] += 1
                continue
            without_duration["counted as failed"] += 1
            outcome = FAILED
            durations.add(None, position, required=False)
        outcomes.append(outcome)
        if count_at is not None:
            counts.append(count)
        if cost_at is not None:
            costs.append(_cost(cells[cost_at]))
            if math.isnan(costs[-1]) and not is_blank(cells[cost_at]):
                unclear_cost = cells[cost_at]

        label = source.default_label if provider_at is None else _text(cells[provider_at])
        provider = labels.get(label)
        if provider is None:
            if not label:
                column = quoted(layout.header[provider_at or 0])
                raise source.error(f"{column} is empty. Name the provider of this run.", position)
            provider = labels[label] = len(labels)
        providers.append(provider)

        if instance_at is not None:
            task = _text(cells[instance_at])
            instances.append(tasks.setdefault(task, len(tasks)) if task else NO_INSTANCE)

    source.note(_choices(source, layout, durations.has_units_in_cells))
    if unclear_cost is not None:
        source.note(f"left out costs such as {quoted(unclear_cost)}. Write them like 1234.5.")
    if failures:
        source.note(f"took texts such as {listed(list(failures))} for errors.")
    if outcomes and OK not in outcomes:
        source.note("no run counts as ok. If that is wrong, see --outcome.")
    for fate, number in without_duration.items():
        source.note(f"{fate} {number:,} of the rows, which had no duration.")
    return Runs(
        seconds=durations.seconds(),
        outcomes=np.frombuffer(outcomes, dtype=np.int8),
        providers=np.frombuffer(providers, dtype=np.int32),
        labels=list(labels),
        instances=np.frombuffer(instances, dtype=np.int32) if tasks else None,
        instance_names=list(tasks),
        counts=None if count_at is None else np.frombuffer(counts, dtype=np.int64),
        costs=None if cost_at is None else np.frombuffer(costs, dtype=np.float64),
    )


def _choices(source: Source, layout: Layout, has_units_in_cells: bool) -> str:
    header, unit = layout.header, layout.unit or source.unit
    units = ["the unit that a cell gives"] * has_units_in_cells
    if layout.unit_column is not None:
        units.append(f"the unit in {quoted(header[layout.unit_column])}")
    if unit:
        units.append(unit_name(unit))
    if layout.is_wide:
        return f"took durations in {' or else '.join(units or ['s'])}."
    parts = [
        f"durations from {quoted(header[layout.duration])}, in {' or else '.join(units or ['s'])}"
    ]
    if judged := listed([header[index] for index in layout.judges]):
        parts.append(f"outcomes from {judged}")
    roles = {"providers": layout.provider, "counts": layout.count, "costs": layout.cost}
    parts += [f"{role} from {quoted(header[at])}" for role, at in roles.items() if at is not None]
    return f"took {'; '.join(parts)}."


@lru_cache(maxsize=64)
def _unit(text: str, column: str) -> float | None:
    unit = parse_unit(text)
    if unit is None and not is_blank(text):
        raise _Unclear(f"{quoted(text)} in {quoted(column)} is no unit of time. Remove the row.")
    return unit


def _count(cell: object, column: str) -> int:
    text = _text(cell)
    if re.fullmatch(r"[1-9]\d{0,2}([,. '\xa0\u202f]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    if not re.fullmatch(r"\d{1,12}([.,]0+)?", text):
        raise _Unclear(
            f"{quoted(text)} in {quoted(column)} is no count of runs. Pass --count none if the "
            "column counts something else."
        )
    return int(re.split("[.,]", text)[0])


def _cost(cell: object) -> float:
    """NaN unless it is plainly an amount. A cost is never a reason to refuse a file."""
    text = re.sub(r"[$€£¥\s'’]|USD|EUR|GBP", "", _text(cell)[:100])
    if re.fullmatch(r"\d{1,3}(,\d{3})+\.\d*", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"(0,\d+|\d+,(\d\d?|\d{4,})|\d{1,3}(\.\d{3})+,\d+)([eE][-+]?\d+)?", text):
        text = text.replace(".", "").replace(",", ".")
    try:
        cost = float(text)
    except ValueError:
        return math.nan
    return cost if 0 <= cost < math.inf else math.nan


def _text(cell: object) -> str:
    return cell.strip() if type(cell) is str else "" if cell is None else str(cell)


def _way_out(cell: object) -> str:
    if _text(cell) in ("0", "1"):
        return "name the column exit_code if 0 is a success, and success if 1 is"
    return "choose another column with --outcome"


def _outcome_reader(layout: Layout, failures: dict[str, None]) -> Callable[[Sequence[Any]], int]:
    """Where several columns speak, a timeout outranks a failure, which outranks success.

    The first few texts that were taken for errors are added to `failures`.
    """
    if not layout.judges:
        return lambda cells: OK
    pick = itemgetter(*layout.judges)

    def judge_all(picked: Any) -> int:
        cells = picked if len(layout.judges) > 1 else (picked,)
        verdicts = [judge(cell) for judge, cell in zip(layout.judges.values(), cells, strict=True)]
        worst = max(verdict or OK for verdict in verdicts)
        if worst == OK and None in verdicts:
            index = verdicts.index(None)
            column = layout.header[list(layout.judges)[index]]
            raise _Unclear(
                f"{quoted(_text(cells[index]))} in {quoted(column)} does not say how the run "
                f"ended. Write ok, failed or timeout, or {_way_out(cells[index])}."
            )
        if worst != OK and len(failures) < _SHOWN_FAILURES:
            at = verdicts.index(worst)
            if list(layout.judges.values())[at] is error_text and is_free_text(cells[at]):
                failures[_text(cells[at])[:40]] = None
        return worst

    remembered = lru_cache(maxsize=1024)(judge_all)

    def outcome_of(cells: Sequence[Any]) -> int:
        try:
            return remembered(pick(cells))
        except TypeError:  # A JSON object or list cannot be a key of the cache.
            return judge_all(pick(cells))

    return outcome_of
