"""Tables with one column of durations for each provider."""

from collections.abc import Sequence

from hedgebid_marketplace.offline.measurements import columns, durations
from hedgebid_marketplace.offline.measurements.columns import Layout, find, listed
from hedgebid_marketplace.offline.measurements.model import FAILED, OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.outcomes import JUDGES, Judge, judge_for, status
from hedgebid_marketplace.offline.measurements.readers.sample import Sample
from hedgebid_marketplace.offline.measurements.runs import Rows
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, unit_name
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
    "lookup redirect blocked backoff retry "
    "input output request response service start end min max mean avg median value".split()
)
_WORD_FOR: dict[int | None, str] = {OK: "ok", FAILED: "failed", TIMEOUT: "timeout"}
_TIME_WORDS = frozenset(("latency", "duration", "time", "elapsed", "runtime", "response"))


def side_by_side(sample: Sample) -> list[int]:
    """The columns that could hold durations, and are known as nothing else."""
    return [
        index
        for index, name in enumerate(sample.header)
        if key(name)
        and key(name) not in (*_ROW_NAMES, *columns.COUNT)
        and not columns.cost_columns([name])
        and not columns.known_columns([name])
        and "".join(words(name)[-1:]) not in JUDGES
        and sample.mostly(index, durations.may_be_duration)
        and not sample.holds_times_of_day(index)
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


def are_providers(source: Source, sample: Sample, places: list[int]) -> bool:
    """Whether the columns' names leave no doubt that each is a provider."""
    names = [sample.header[index] for index in places]
    if len(names) < 2 or source.outcome or any(key(name) in JUDGES for name in sample.header):
        return False
    labels = _provider_names(names)
    if any((_MEASURES | _TIME_WORDS).intersection(words(label)) for label in labels):
        return False
    # They must be alike: a column with a unit, beside one without, is the only duration.
    return len({_gives_its_unit(sample, index) for index in places}) == 1


def _gives_its_unit(sample: Sample, column: int) -> bool:
    in_name = columns.stem_and_unit(sample.header[column])[1]
    return bool(in_name) or sample.mostly(column, durations.has_own_unit)


def lay_out(source: Source, sample: Sample, places: list[int], rows: Rows) -> tuple[Layout, Rows]:
    """The layout, and a row for each cell of the columns at `places`. Raises MeasurementError."""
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
    labels = _provider_names(names)
    outcomes = [None if source.outcome == "none" else _own_outcome(sample, n) for n in labels]
    providers = list(zip(places, labels, units, outcomes, strict=True))
    judged = sample.names([outcome[0] for outcome in outcomes if outcome])
    task = find(header, *columns.INSTANCE)
    empty = "a failed run" if source.missing == "failed" else "no run"
    source.note(
        f"took one column for each provider: {listed(names)}. Pass --column if they are not "
        f"providers. An empty cell is {empty}, and "
        + (f"outcomes are from {judged}." if judged else "every run with a duration is ok.")
    )

    def one_run_a_row() -> Rows:
        for position, cells in rows:
            for index, label, unit, outcome in providers:
                ended = None
                if outcome and not durations.is_blank(cell := cells[outcome[0]]):
                    ended = _WORD_FOR.get(outcome[1](cell), cell)
                if ended or source.missing == "failed" or not durations.is_blank(cells[index]):
                    name = None if task is None else cells[task]
                    run = cells[index], label, unit and unit_name(unit), name, ended or "ok"
                    yield position, run

    is_mixed = len(set(units)) > 1
    layout = Layout(
        header=(
            "each provider's column",
            "the header",
            "the header",
            "task",
            "a provider's outcome",
        ),
        duration=0,
        unit=None if is_mixed else units[0],
        provider=1,
        unit_column=2 if is_mixed else None,
        instance=3,
        judges={4: status},
        is_wide=True,
    )
    return layout, one_run_a_row()


def _own_outcome(sample: Sample, provider: str) -> tuple[int, Judge] | None:
    """A column such as `alpha_status`, and how to read it."""
    own = words(provider)
    for index, name in enumerate(sample.header):
        rest = [word for word in words(name) if word not in own]
        if len(rest) + len(own) == len(words(name)) and "".join(rest) in JUDGES:
            judge = judge_for("_".join(rest), sample.cells(index))
            return None if judge is None else (index, judge)
    return None
