"""A column of durations, in whichever way its numbers are written."""

import math
import re
import unicodedata
from array import array

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, parse_unit

LONGEST_SECONDS = 1e8
NOT_RECORDED = frozenset({"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"})

_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+)\.?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL_MARK = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?", cell.strip()) is not None


class DurationColumn:
    """Collects cells in one pass.

    ``1,234`` and ``1.234`` each have two readings. They are stored as decimals, and put right
    at the end, when the rest of the column has shown which mark is the decimal one.
    """

    def __init__(self, source: Source, name: str, unit: float | None, *, separator: str = ""):
        self._source = source
        self._name = name
        self._unit = unit
        self._separator = separator
        self._seconds = array("d")
        self._decimal_marks: set[str] = set()
        self._either_way = {".": array("q"), ",": array("q")}
        self._first_doubt: tuple[str, int] | None = None

    def add(self, cell: object, position: int, *, required: bool) -> None:
        """Store a cell. One that is not required may be empty, which is stored as 0."""
        if type(cell) is str:
            seconds = self._from_text(cell, position)
        elif type(cell) is float or type(cell) is int:
            number = cell if abs(cell) < 1e300 or cell != cell else math.inf
            seconds = number * (self._unit or self._ask_for_unit(cell))
        else:
            seconds = math.nan if cell is None else self._from_text(str(cell), position)
        if not 0 <= seconds <= LONGEST_SECONDS:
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
        return seconds if self._unit == 1 else seconds.round(12)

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
        if self._unit and whole.isdecimal():
            if not point:
                return float(cell) * self._unit
            if fraction.isdecimal():
                if len(fraction) == 3 and len(whole) <= 3 and whole[0] != "0":
                    self._either_way["."].append(len(self._seconds))
                else:
                    self._decimal_marks.add(".")
                return float(cell) * self._unit
        return self._from_unusual_text(cell, position)

    def _from_unusual_text(self, cell: str, position: int) -> float:
        text = unicodedata.normalize("NFKC", cell[:100]).strip()
        if text.casefold() in NOT_RECORDED:
            return math.nan
        if clock := _CLOCK.fullmatch(text):
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
        unit = self._unit
        if (suffixed := _WITH_UNIT.fullmatch(text)) and (own := parse_unit(suffixed[2])):
            text, unit = suffixed[1], own
        sign = -1 if text.startswith(("-", "−")) else 1
        number = self._number(text.lstrip("+-−"), position) if len(cell) <= 100 else None
        if number is None:
            raise self._source.error(
                f"{quoted(cell)} in {quoted(self._name)} is not a duration. "
                "Correct or remove the row.",
                position,
            )
        # Zero is zero in any unit, and is often left bare in a column that has units in its cells.
        return number and sign * number * (unit or self._ask_for_unit(cell))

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
        if math.isnan(seconds):
            return (
                f"{name} has no duration for a run that finished or timed out. "
                "Fill it in, mark the run as failed, or remove it."
            )
        if seconds < 0:
            return f"{quoted(cell)} in {name} is negative. Correct or remove the row."
        return (
            f"{quoted(cell)} in {name} is more than three years. "
            "Check the unit, and that the column holds durations and not timestamps."
        )
