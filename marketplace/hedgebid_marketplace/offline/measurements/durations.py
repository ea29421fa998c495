"""A column of durations, in whichever way its numbers are written."""

import math
import re
import unicodedata
from array import array
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.outcomes import says_failed
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, SECONDS_PER, parse_unit

LONGEST_SECONDS = 1e8
NOT_RECORDED = frozenset({"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "<na>"})

_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+)\.?")
_DECIMAL = r"\d+(?:[.,]\d+)?"
_SIXTIETHS = r"[0-5]\d(?:[.,]\d+)?"
# As pandas, Python, .NET and Slurm print a span of time, or a plain clock.
_CLOCK = re.compile(rf"(?:(\d+)(?: days?,? |[.-]))?(\d+):([0-5]\d):({_SIXTIETHS})", re.IGNORECASE)
_SHORT_CLOCK = re.compile(rf"(\d+):({_SIXTIETHS})")
_ISO_8601 = re.compile(
    rf"P(?=.)(?:({_DECIMAL})D)?(?:T(?:({_DECIMAL})H)?(?:({_DECIMAL})M)?(?:({_DECIMAL})S)?)?"
)
_PART = re.compile(r"(\d+(?:\.\d+)?) ?([^\W\d_]+)[ ,]*")
_DAY = 86_400
_PART_UNITS = SECONDS_PER | {"m": 60, "d": _DAY, "day": _DAY, "days": _DAY}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?![\d.,])|\d\d?([-/.])\d\d?\1\d{4}|\d\d?/\d\d?/\d\d")
_TIME_OF_DAY = re.compile(
    rf"(.*?)[ T,]*\b(\d\d?):([0-5]\d)(?::({_SIXTIETHS}))? ?(?:([AP])M)?", re.IGNORECASE
)
# Go prints a zone twice, and then its monotonic clock.
_GO_ZONE = re.compile(r" ([-+]\d{4}) \S+(?: m=\S+)?$")
_DATE_FORMS = (
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y-%m-%d", "%m/%d/%y", "%d/%m/%y"),
    *("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"),
)
# From 2001 to 2286, in seconds and in each finer unit.
_EPOCH_UNITS = {10: 1.0, 13: 1e-3, 16: 1e-6, 19: 1e-9}
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL_MARK = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


class NoDuration(Exception):
    """A run that needs a duration has none."""


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?", cell.strip()) is not None


def is_blank(cell: object) -> bool:
    """Whether the cell says that nothing was recorded, as `NaN` and `-` do."""
    return str(cell).strip().casefold() in NOT_RECORDED


def has_own_unit(cell: object) -> bool:
    """Whether the cell spells a span of time in full, as `120 ms` and `1m30s` do."""
    text = _normal(cell)
    suffixed = _WITH_UNIT.fullmatch(text)
    if suffixed and parse_unit(suffixed[2]) and _is_amount(suffixed[1]):
        return True
    return _spelled_seconds(text) is not None


def may_be_duration(cell: object) -> bool:
    """Whether the cell is a number or a span of time."""
    text = _normal(cell)
    if _DATE.match(text):
        return False
    return _is_amount(text) or has_own_unit(text) or bool(_SHORT_CLOCK.fullmatch(text))


def is_date(cell: object) -> bool:
    return _DATE.match(_normal(cell)) is not None


def is_time_of_day(cell: object) -> bool:
    """Whether the cell could be one. `00:01:30` could be a duration too."""
    found = _TIME_OF_DAY.fullmatch(_normal(cell))
    return found is not None and not found[1] and int(found[2]) < 24


def is_serial_day(cell: object) -> bool:
    """Whether the cell could be a spreadsheet's count of days, from 2009 to 2064."""
    return re.fullmatch(r"[45]\d{4}([.,]\d{5,}|[.,]\d*5)?", str(cell).strip()) is not None


def epoch_unit(cell: object) -> float | None:
    """Seconds per unit, if the cell is a number that looks like a time since 1970."""
    whole = str(cell).strip().partition(".")[0]
    return _EPOCH_UNITS.get(len(whole)) if whole.isdecimal() else None


def seconds_between(start: object, end: object, unit: float | None) -> float | None:
    """The span from one point in time to another, or None if either is blank.

    Raises ValueError with words that read on from the two values.
    """
    if is_blank(start) or is_blank(end):
        return None
    first, last = (
        re.sub(r" ?UTC$", "Z", _GO_ZONE.sub(r"\1", _normal(cell))) for cell in (start, end)
    )
    if re.fullmatch(rf"{_DECIMAL} {_DECIMAL}", f"{first} {last}"):
        if not (unit := epoch_unit(first) or unit):
            if is_serial_day(first) and is_serial_day(last):
                raise ValueError(
                    "seem to be a spreadsheet's serial days. Format them as dates with seconds, "
                    "and export them again."
                )
            raise ValueError(f"are in a unit that nothing gives. {ASK_FOR_UNIT}")
        return float(Decimal(last.replace(",", ".")) - Decimal(first.replace(",", "."))) * unit
    try:
        return (datetime.fromisoformat(last) - datetime.fromisoformat(first)).total_seconds()
    except TypeError:
        raise ValueError("differ in having a time zone. Give both one, or neither.") from None
    except ValueError:
        began, ended = _TIME_OF_DAY.fullmatch(first), _TIME_OF_DAY.fullmatch(last)
    # Within one day it does not matter whether 01/02 is in January or in February.
    days = _days_between(began[1], ended[1]) if began and ended else None
    if not (began and ended) or days is None:
        raise ValueError("cannot be read for sure. Write them like 2024-01-31T14:32:05.250.")
    seconds = round(days * _DAY + _since_midnight(ended) - _since_midnight(began), 9)
    return seconds + _DAY if seconds < -_DAY / 2 and not began[1] else seconds


def _days_between(first: str, last: str) -> int | None:
    """None unless every way of reading the two dates gives the same."""
    readings = {0} if first == last else set()
    for form in _DATE_FORMS:
        with suppress(ValueError):
            readings.add((datetime.strptime(last, form) - datetime.strptime(first, form)).days)
    return readings.pop() if len(readings) == 1 else None


def _since_midnight(clock: re.Match[str]) -> float:
    hours = int(clock[2])
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5].upper() == "P")
    return hours * 3600 + int(clock[3]) * 60 + _float(clock[4])


def _normal(cell: object) -> str:
    return unicodedata.normalize("NFKC", str(cell)[:100]).strip()


def _float(digits: str | None) -> float:
    return float(digits.replace(",", ".")) if digits else 0.0


def _is_amount(text: str) -> bool:
    return is_number(text.replace("−", "-")) or bool(_SPACED_THOUSANDS.fullmatch(text))


def _spelled_seconds(text: str) -> float | None:
    """A span with its units built in: a clock, ISO 8601, or parts as Go prints them."""
    if found := _CLOCK.fullmatch(text) or _ISO_8601.fullmatch(text):
        days, hours, minutes, seconds = map(_float, found.groups())
        return days * _DAY + hours * 3600 + minutes * 60 + seconds if any(found.groups()) else None
    parts = _PART.findall(text)
    if parts and not _PART.sub("", text) and all(u.casefold() in _PART_UNITS for _, u in parts):
        return sum(float(number) * _PART_UNITS[unit.casefold()] for number, unit in parts)
    return None


class DurationColumn:
    """Collects cells in one pass.

    ``1,234`` and ``1.234`` each have two readings. They are stored as decimals, and put right
    at the end, when the rest of the column has shown which mark is the decimal one.
    """

    def __init__(self, source: Source, name: str, unit: float | None, *, separator: str = ""):
        self._source = source
        self._name = name
        self.unit = unit
        self.has_units_in_cells = False
        self._separator = separator
        self._seconds = array("d")
        self._decimal_marks: set[str] = set()
        self._either_way = {".": array("q"), ",": array("q")}
        self._first_doubt: tuple[str, int] | None = None

    def add(self, cell: object, position: int, *, required: bool) -> None:
        """Store a cell. One that is not required may be empty, which is stored as 0.

        Raises NoDuration if a required one is empty, or any holds a word for a failure.
        """
        if type(cell) is str:
            seconds = self._from_text(cell, position)
        elif type(cell) is float or type(cell) is int:
            number = cell if abs(cell) < 1e300 or cell != cell else math.inf
            seconds = number * (self.unit or self._ask_for_unit(cell))
        else:
            seconds = math.nan if cell is None else self._from_text(str(cell), position)
        if not 0 <= seconds <= LONGEST_SECONDS:
            if required and math.isnan(seconds):
                raise NoDuration
            if required or seconds > LONGEST_SECONDS:
                raise self._source.error(self._complaint(cell, seconds), position)
            seconds = 0.0
        self._seconds.append(seconds)

    def seconds(self) -> NDArray[np.float64]:
        seconds = np.frombuffer(self._seconds, dtype=np.float64)
        decimal_mark = self._decimal_mark()
        thousands = self._either_way[_OTHER_MARK[decimal_mark]]
        if thousands:
            seconds[np.frombuffer(thousands, dtype=np.int64)] *= 1000
            self._source.note(
                f"read {_OTHER_MARK[decimal_mark]!r} in {quoted(self._name)} as a thousands "
                f"separator, because other values have {decimal_mark!r} as their decimal mark."
            )
        # Scaling leaves noise: 1.1 ms would be 0.0011000000000000001 s.
        return seconds if self.unit == 1 and not self.has_units_in_cells else seconds.round(12)

    def _decimal_mark(self) -> str:
        if len(self._decimal_marks) == 1:
            return next(iter(self._decimal_marks))
        if self._first_doubt is None and not (self._decimal_marks and self._either_way["."]):
            return "."
        if self._separator == ";" and not self._decimal_marks and not self._either_way["."]:
            self._source.note("read ',' as the decimal mark, as is usual between semicolons.")
            return ","
        cell, position = self._first_doubt or ("a value like 1.234", None)
        raise self._source.error(
            f"the mark in {quoted(cell)} could be a decimal mark or a thousands separator. "
            f"Write {quoted(self._name)} with a decimal point and no thousands separators.",
            position,
        )

    def _from_text(self, cell: str, position: int) -> float:
        # Nearly every cell is digits with at most one point, and takes this short way.
        whole, point, fraction = cell.partition(".")
        if self.unit and whole.isdecimal():
            if not point:
                return float(cell) * self.unit
            if fraction.isdecimal():
                if len(fraction) == 3 and len(whole) <= 3 and whole[0] != "0":
                    self._either_way["."].append(len(self._seconds))
                else:
                    self._decimal_marks.add(".")
                return float(cell) * self.unit
        return self._from_unusual_text(cell, position)

    def _from_unusual_text(self, cell: str, position: int) -> float:
        text = _normal(cell)
        if text.casefold() in NOT_RECORDED:
            return math.nan
        unit = self.unit
        suffixed = _WITH_UNIT.fullmatch(text)
        if suffixed and (own := parse_unit(suffixed[2])) and _is_amount(suffixed[1]):
            text, unit, self.has_units_in_cells = suffixed[1], own, True
        elif not is_number(text) and (seconds := self._in_parts(text, position)) is not None:
            self.has_units_in_cells = True
            return seconds
        sign = -1 if text.startswith(("-", "−")) else 1
        number = self._number(text.lstrip("+-−"), position) if len(cell) <= 100 else None
        if number is None:
            raise self._source.error(
                f"{quoted(cell)} in {quoted(self._name)} is not a duration. Write it like 1.25, "
                "120 ms, 1m30s or 0:01:30, or remove the row.",
                position,
            )
        # Zero is zero in any unit, and is often left bare in a column that has units in its cells.
        return number and sign * number * (unit or self._ask_for_unit(cell))

    def _in_parts(self, text: str, position: int) -> float | None:
        if says_failed(text):
            raise NoDuration
        if not (clock := _SHORT_CLOCK.fullmatch(text)):
            return _spelled_seconds(text)
        if self.unit is None and clock[2].isdecimal():
            raise self._source.error(
                f"{quoted(text)} in {quoted(self._name)} could be hours and minutes, or minutes "
                "and seconds. Pass --unit h or --unit min.",
                position,
            )
        return (int(clock[1]) * 60 + _float(clock[2])) * (60 if self.unit == 3600 else 1)

    def _number(self, text: str, position: int) -> float | None:
        if doubtful := _EITHER_WAY.fullmatch(text):
            self._either_way[doubtful[1]].append(len(self._seconds))
            if doubtful[1] == "," and self._first_doubt is None:
                self._first_doubt = (text, position)
            return float(text.replace(",", "."))
        if _SPACED_THOUSANDS.fullmatch(text):
            text = re.sub(r"[ '’]", "", text)
        for mark, pattern in _WITH_DECIMAL_MARK.items():
            if pattern.fullmatch(text):
                if "." in text or "," in text:
                    self._decimal_marks.add(mark)
                try:
                    return float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
                except ValueError:
                    return None
        return None

    def _ask_for_unit(self, cell: object) -> float:
        raise self._source.error(
            f"nothing says which unit {quoted(self._name)} is in (one value is {quoted(cell)}). "
            f"{ASK_FOR_UNIT}"
        )

    def _complaint(self, cell: object, seconds: float) -> str:
        name = quoted(self._name)
        if seconds < 0:
            return f"{quoted(cell)} in {name} is negative. Correct or remove the row."
        return (
            f"{quoted(cell)} in {name} is more than three years. "
            "Check the unit, and that the column holds durations and not timestamps."
        )
