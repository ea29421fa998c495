"""Units of time, as they are written in options, headers and cells."""

import re

from hedgebid_marketplace.offline.measurements.words import words

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "ns": "nsec nanos nanosecond nanoseconds",
    "us": "μs usec usecs micros microsecond microseconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
}
SECONDS_PER = {
    spelling: UNITS[unit]
    for unit, others in _SPELLINGS.items()
    for spelling in (unit, *others.split())
}
ASK_FOR_UNIT = f"Pass --unit with one of {', '.join(UNITS)}."

_SPELLED_OUT_MIN = re.compile(r"[(\[]\s*min\b|\bin min\b", re.IGNORECASE)


def parse_unit(text: str) -> float | None:
    """Seconds per unit, if the text is a unit and nothing else."""
    return SECONDS_PER.get(" ".join(words(text)))


def unit_name(seconds: float) -> str:
    return next(name for name, length in UNITS.items() if length == seconds)


def split_unit(name: str) -> tuple[list[str], float | None]:
    """The words of a column name without its unit, and that unit in seconds."""
    parts = words(name)
    if not parts or parts[-1] not in SECONDS_PER:
        return parts, None
    *stem, last = parts
    is_rate = stem[-1:] == ["per"] or "/" in name
    may_be_minimum = last == "min" and not _SPELLED_OUT_MIN.search(name)
    if is_rate or may_be_minimum:
        return parts, None
    return stem[:-1] if stem[-1:] == ["in"] else stem, SECONDS_PER[last]
