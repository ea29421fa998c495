"""The lines of a file as editors and shells save it."""

import codecs
from dataclasses import dataclass

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ENOUGH_TO_TELL = 4


@dataclass(frozen=True)
class BadLine:
    """A line that cannot be a payload."""

    fault: str


class LineSplitter:
    """Turns pieces of input into payloads, in bounded memory.

    UTF-16 and UTF-32 become UTF-8. All else passes byte for byte, but for byte-order marks.
    """

    def __init__(self, limit: int, too_long: str) -> None:
        self._limit = limit
        self._too_long = BadLine(too_long)
        self._encoding: str | None = None
        self._newline = b""
        self._rest = b""
        self._skipping = False

    def feed(self, data: bytes) -> list[bytes | BadLine]:
        """The lines that end in this piece. An empty piece is the end of the input."""
        self._rest += data
        if not self._newline:
            if data and len(self._rest) < _ENOUGH_TO_TELL and not self._is_short_line():
                return []
            self._encoding = _encoding_of(self._rest)
            self._newline = "\n".encode(self._encoding or "ascii")
        lines = [self._payload(line) for line in self._split()]
        if not data:
            lines += filter(None, [self._payload(self._rest)])
        elif len(self._rest) > (self._limit + 4) * len(self._newline):
            # Whole characters only, so that the line's end is still found.
            keep = len(self._rest) % len(self._newline)
            self._rest, self._skipping = self._rest[len(self._rest) - keep :], True
        return lines

    def _is_short_line(self) -> bool:
        return b"\n" in self._rest and self._rest.isascii() and b"\0" not in self._rest

    def _split(self) -> list[bytes]:
        rest, width = self._rest, len(self._newline)
        lines, start, end = [], 0, rest.find(self._newline)
        while end >= 0:
            if end % width == 0:
                lines.append(rest[start:end])
                start = end + width
            end = rest.find(self._newline, end + 1)
        self._rest = rest[start:]
        return lines

    def _payload(self, line: bytes) -> bytes | BadLine:
        if self._skipping:
            self._skipping = False
            return self._too_long
        if self._encoding is not None:
            try:
                line = line.decode(self._encoding).encode()
            except UnicodeError:
                return BadLine(f"the line is not valid {self._encoding[:6].upper()}")
        # Files that were joined have a mark at the start of each.
        line = line.removeprefix(codecs.BOM_UTF8).removesuffix(b"\r")
        return self._too_long if len(line) > self._limit else line


def _encoding_of(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: in Latin text, every other byte is zero.
    sample = start[: min(len(start), 256) & ~1]
    even, odd, half = sample[::2].count(0), sample[1::2].count(0), len(sample) / 4
    if len(sample) >= _ENOUGH_TO_TELL and min(even, odd) == 0 and max(even, odd) > half:
        return "utf-16-le" if odd else "utf-16-be"
    return None
