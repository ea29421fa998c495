"""The runs of one file, and the loop that takes them from rows of cells."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.columns import Layout
from hedgebid_marketplace.offline.measurements.durations import DurationColumn
from hedgebid_marketplace.offline.measurements.model import FAILED, NO_INSTANCE, OK
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import parse_unit

Rows = Iterable[tuple[int, Sequence[Any]]]
"""Each row's position in the file, and its cells."""


class Totals(NamedTuple):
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
    typed_by_hand: bool = False
    """Whether labels that differ only in case are the same provider."""


class _Unclear(Exception):
    pass


def collect(source: Source, layout: Layout, rows: Rows, *, separator: str = "") -> Runs:
    layout, rows = _with_units_row(layout, rows)
    name = layout.header[layout.duration]
    if layout.unit and source.unit and layout.unit != source.unit:
        source.note(f"--unit does not apply, because the unit of {quoted(name)} is known.")
    durations = DurationColumn(source, name, layout.unit or source.unit, separator=separator)
    outcomes, providers, instances = array("b"), array("i"), array("i")
    labels: dict[str, int] = {}
    tasks: dict[str, int] = {}
    outcome_of = _outcome_reader(layout)
    duration_at, provider_at, instance_at = layout.duration, layout.provider, layout.instance

    for position, cells in rows:
        try:
            outcome = outcome_of(cells)
        except _Unclear as unclear:
            raise source.error(str(unclear), position) from None
        durations.add(cells[duration_at], position, required=outcome != FAILED)
        outcomes.append(outcome)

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

    return Runs(
        seconds=durations.seconds(),
        outcomes=np.frombuffer(outcomes, dtype=np.int8),
        providers=np.frombuffer(providers, dtype=np.int32),
        labels=list(labels),
        instances=np.frombuffer(instances, dtype=np.int32) if tasks else None,
        instance_names=list(tasks),
    )


def _with_units_row(layout: Layout, rows: Rows) -> tuple[Layout, Rows]:
    """Some sheets give the units in a row below the header."""
    rest = iter(rows)
    first = list(islice(rest, 1))
    if first and (unit := parse_unit(_text(first[0][1][layout.duration]))):
        return replace(layout, unit=unit), rest
    return layout, chain(first, rest)


def _text(cell: object) -> str:
    return cell.strip() if type(cell) is str else "" if cell is None else str(cell)


def _outcome_reader(layout: Layout) -> Callable[[Sequence[Any]], int]:
    """Where several columns speak, a timeout outranks a failure, which outranks success."""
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
                "ended. Write ok, failed or timeout."
            )
        return worst

    remembered = lru_cache(maxsize=1024)(judge_all)

    def outcome_of(cells: Sequence[Any]) -> int:
        try:
            return remembered(pick(cells))
        except TypeError:  # A JSON object or list cannot be a key of the cache.
            return judge_all(pick(cells))

    return outcome_of
