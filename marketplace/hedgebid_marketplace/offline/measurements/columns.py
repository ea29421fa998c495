"""Which column of a table holds what."""

from collections.abc import Sequence
from dataclasses import dataclass

from hedgebid_marketplace.offline.measurements.outcomes import DOUBTFUL_JUDGES, JUDGES, Judge
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import SECONDS_PER, split_unit
from hedgebid_marketplace.offline.measurements.words import key


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_PROVIDER = _names(
    "provider providerid providername vendor supplier solver algorithm worker agent backend "
    "service servicename model modelname server host endpoint target system name label command url"
)
_INSTANCE = _names(
    "instance instanceid task taskid problem problemid job jobid case caseid testcase promptid "
    "inputid requestid"
)
_WHOLE_RUN = _names(
    "duration latency elapsed elapsedtime responsetime runtime runningtime walltime took timetaken "
    "totaltime totalduration totallatency executiontime exectime processingtime completiontime "
    "requesttime requestduration endtoendlatency e2elatency rtt"
)
_ABOUT_DURATION = frozenset(_names("duration durations latency latencies elapsed runtime"))
_NOT_A_MEASUREMENT = frozenset(
    _names("timestamp ts epoch unix at start started created timeout deadline limit cutoff")
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Positions in a row."""

    header: Sequence[str]
    duration: int
    unit: float | None
    provider: int | None
    judges: dict[int, Judge]
    instance: int | None = None


def find(header: Sequence[str], *names: str) -> int | None:
    """The column with the earliest of these names."""
    keys = [key(name) for name in header]
    return next((keys.index(key(name)) for name in names if key(name) in keys), None)


def chosen(source: Source, header: Sequence[str], name: str) -> int:
    """The column that the user named in an option."""
    index = find(header, name)
    if index is None:
        raise source.error(f"there is no column {quoted(name)}. It has {listed(header)}.")
    return index


def provider_column(source: Source, header: Sequence[str], *usual: str) -> int | None:
    return chosen(source, header, source.by) if source.by else find(header, *usual)


def listed(names: Sequence[str]) -> str:
    shown = [quoted(name) for name in names if name.strip()]
    return ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "")


def _stem_and_unit(name: str) -> tuple[list[str], float | None]:
    stem, unit = split_unit(name)
    if unit is None and len(stem) == 1:
        # LATENCYMS has lost the hump that latencyMs had.
        for known in (*_WHOLE_RUN, "time"):
            suffix = stem[0].removeprefix(known)
            if suffix != stem[0] and suffix in SECONDS_PER and suffix not in ("s", "min"):
                return [known], SECONDS_PER[suffix]
    return stem, unit


def _likelihood(name: str) -> int:
    """How surely a column of this name holds the duration of a whole run; 0 for not at all."""
    stem, unit = _stem_and_unit(name)
    if "".join(stem) in _WHOLE_RUN:
        return 4
    if _ABOUT_DURATION.intersection(stem):
        return 3
    if _NOT_A_MEASUREMENT.intersection(stem):
        return 0
    if unit:
        return 2
    return 1 if stem in (["time"], ["times"]) else 0


def duration_columns(source: Source, header: Sequence[str]) -> list[int]:
    """The equally likely candidates."""
    if source.column:
        index = find(header, source.column)
        return [] if index is None else [index]
    likelihoods = [_likelihood(name) for name in header]
    best = max(likelihoods, default=0)
    return [index for index, value in enumerate(likelihoods) if value == best > 0]


def known_columns(header: Sequence[str]) -> int:
    return sum(key(name) in (*_PROVIDER, *_INSTANCE, *JUDGES) for name in header)


def no_duration_column(source: Source, header: Sequence[str]) -> str:
    if source.column:
        return f"there is no column {quoted(source.column)} among {listed(header)}."
    return (
        f"none of {listed(header)} is a column of durations. "
        "Give it a name such as duration_s or latency_ms, or pass --column."
    )


def plain_layout(
    source: Source, header: Sequence[str], sample: Sequence[Sequence[object]]
) -> Layout:
    """The layout of a table with ordinary column names, given its first rows."""
    candidates = duration_columns(source, header)
    if not candidates:
        raise source.error(no_duration_column(source, header))
    if len(candidates) > 1:
        names = listed([header[index] for index in candidates])
        raise source.error(f"each of {names} could be the duration. Choose one with --column.")
    duration = candidates[0]
    provider = provider_column(source, header, *_PROVIDER)
    if provider is None:
        source.note(
            f"no column names the provider, so all rows count as {quoted(source.default_label)}. "
            "Pass --by to name one."
        )
    elif not source.by and sum(key(name) in _PROVIDER for name in header) > 1:
        source.note(f"grouped by {quoted(header[provider])}. Pass --by for another column.")
    judges = _judges(header, sample, taken=(duration, provider))
    if not judges:
        source.note("no column gives the outcome, so every run counts as ok.")
    return Layout(
        header=header,
        duration=duration,
        unit=_stem_and_unit(header[duration])[1],
        provider=provider,
        judges=judges,
        instance=find([name * (i != provider) for i, name in enumerate(header)], *_INSTANCE),
    )


def _judges(
    header: Sequence[str], sample: Sequence[Sequence[object]], taken: tuple[int | None, ...]
) -> dict[int, Judge]:
    judges = {}
    for index, name in enumerate(map(key, header)):
        if index in taken:
            continue
        if name in JUDGES:
            judges[index] = JUDGES[name]
        elif judge := DOUBTFUL_JUDGES.get(name):
            cells = [row[index] for row in sample if index < len(row)]
            understood = sum(judge(cell) is not None for cell in cells)
            # A column of 1s named timeout is a limit of one second.
            if 2 * understood > len(cells) and {str(cell) for cell in cells} != {"1"}:
                judges[index] = judge
    return judges
