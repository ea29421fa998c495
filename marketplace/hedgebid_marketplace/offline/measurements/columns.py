"""Which column of a table holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hedgebid_marketplace.offline.measurements.outcomes import JUDGES, Judge
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import SECONDS_PER, split_unit
from hedgebid_marketplace.offline.measurements.words import key, words


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


PROVIDER = _names(
    "provider providerid providername vendor supplier solver algorithm worker agent backend "
    "service servicename model modelname server host endpoint target system name label command url"
)
INSTANCE = _names(
    "instance instanceid task taskid problem problemid job jobid case caseid testcase promptid "
    "inputid requestid"
)
_WHOLE_RUN_NAMES = _names(
    "duration latency elapsed elapsedtime responsetime runtime runningtime walltime took timetaken "
    "totaltime totalduration totallatency executiontime exectime processingtime completiontime "
    "requesttime requestduration endtoendlatency e2elatency rtt e2e e2etime e2eduration e2el "
    "endtoend endtoendtime roundtrip roundtriptime timetotal requestlatency"
)
_ABOUT_DURATION = frozenset(_names("duration durations latency latencies elapsed runtime"))
_STARTS = frozenset(_names("start started begin began created submitted sent request requested"))
_ENDS = frozenset(_names("end ended finish finished stop stopped completed done received response"))
_POINT_IN_TIME = frozenset(_names("timestamp ts epoch unix at time date datetime utc on nano"))
_NOT_A_MEASUREMENT = frozenset(
    _names(
        "timestamp ts epoch unix at start started created end ended finished timeout deadline "
        "limit cutoff unit units threshold budget slo sla price pricing"
    )
)
UNIT = _names("unit units timeunit durationunit latencyunit uom")
COUNT = _names("count counts frequency freq occurrences samplecount requestcount runcount")
DOUBTFUL_COUNT = _names(
    "n samples requests numrequests numsamples calls hits weight runs numruns nruns nsamples "
    "nrequests numberofruns numberofrequests numberofsamples observations quantity qty cnt"
)
COST = _names(
    "cost costs totalcost price totalprice spend responsecost requestcost calculatedtotalcost"
)
_CURRENCIES = frozenset(_names("in usd eur gbp chf jpy dollar dollars euro euros cent cents"))
WHOLE_RUN, SOME_TIME, BARE_TIME = 3, 2, 1


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Positions in a row, and the duration's `unit` in seconds."""

    header: Sequence[str]
    duration: int
    unit: float | None
    provider: int | None
    judges: dict[int, Judge]
    instance: int | None = None
    unit_column: int | None = None
    count: int | None = None
    cost: int | None = None
    is_wide: bool = False


def find(header: Sequence[str], *names: str) -> int | None:
    """The column with the earliest of these names."""
    keys = [key(name) for name in header]
    return next((keys.index(key(name)) for name in names if key(name) in keys), None)


def named_duration(source: Source, header: Sequence[str]) -> int | None:
    """The column that --column names, with or without its unit."""
    stems = ["".join(stem_and_unit(name)[0]) for name in header]
    index = find(header, source.column or "")
    if index is None and stems.count(key(source.column or "")) == 1:
        return find(stems, source.column or "")
    return index


def chosen(source: Source, header: Sequence[str], name: str) -> int:
    """The column that the user named in an option."""
    index = find(header, name)
    if index is None:
        raise source.error(f"there is no column {quoted(name)}. It has {listed(header)}.")
    return index


def provider_column(source: Source, header: Sequence[str], *usual: str) -> int | None:
    """The column that --by names, or else the first with one of the usual names."""
    return chosen(source, header, source.by) if source.by else find(header, *usual)


def cost_columns(header: Sequence[str]) -> list[int]:
    """The columns that are named as a run's cost, in any currency. `price_per_token` is none."""
    stems = ("".join(w for w in words(name) if w not in _CURRENCIES) for name in header)
    return [index for index, stem in enumerate(stems) if stem.removesuffix("usd") in COST]


def listed(names: Sequence[str]) -> str:
    """The first names, quoted for a message."""
    shown = [quoted(name) for name in names if name.strip()]
    return ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "")


def stem_and_unit(name: str) -> tuple[list[str], float | None]:
    """The words of a column's name without its unit, and that unit in seconds."""
    stem, unit = split_unit(name)
    if unit is None and len(stem) == 1:
        # LATENCYMS has lost the hump that latencyMs had.
        for known in (*_WHOLE_RUN_NAMES, "time"):
            suffix = stem[0].removeprefix(known)
            if suffix != stem[0] and suffix in SECONDS_PER and suffix not in ("s", "min"):
                return [known], SECONDS_PER[suffix]
    return stem, unit


def likelihood(name: str) -> int:
    """How surely a column of this name holds the duration of a whole run; 0 for not at all."""
    stem, unit = stem_and_unit(name)
    if len(stem) > 8 or re.search(r"=|\d:\d\d", name):  # A sentence, or a line of a log.
        return 0
    if "".join(stem) in _WHOLE_RUN_NAMES or (unit and stem in (["total"], ["overall"])):
        return WHOLE_RUN
    if _NOT_A_MEASUREMENT.intersection(stem) and not _is_named_as_duration(stem):
        return 0
    if unit or _ABOUT_DURATION.intersection(stem):
        return SOME_TIME
    return BARE_TIME if stem in (["time"], ["times"]) else 0


def _is_named_as_duration(stem: list[str]) -> bool:
    """`cold_start_latency` is a duration, and `latency_limit` is not."""
    return stem[-1] in _ABOUT_DURATION or "".join(stem).startswith("endtoend")


def start_and_end_columns(source: Source, header: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs of columns whose names differ only in saying start and end."""
    if source.column:
        start, _, end = (find(header, name) for name in source.column.partition(".."))
        is_pair = ".." in source.column and start is not None and end is not None
        return [(start or 0, end or 0)] if is_pair else []
    parts = [set(stem_and_unit(name)[0]) - _POINT_IN_TIME for name in header]
    keys = list(map(key, header))
    # STARTTIME has lost its hump too.
    parts = [
        {name.removesuffix("time")} if name.removesuffix("time") in _STARTS | _ENDS else part
        for name, part in zip(keys, parts, strict=True)
    ]
    return [
        (start, end)
        for start, first in enumerate(parts)
        if first & _STARTS
        for end, last in enumerate(parts)
        if last & _ENDS and not last & _STARTS and first - _STARTS == last - _ENDS
    ]


def names_a_duration(source: Source, header: Sequence[str]) -> bool:
    """Whether these names, whatever their columns hold, could give a duration."""
    if source.column:
        return named_duration(source, header) is not None or bool(
            start_and_end_columns(source, header)
        )
    return any(map(likelihood, header)) or bool(start_and_end_columns(source, header))


def known_columns(header: Sequence[str]) -> int:
    """How many of these names are known as something other than a duration."""
    return sum(key(name) in (*PROVIDER, *INSTANCE, *JUDGES, *UNIT) for name in header)
