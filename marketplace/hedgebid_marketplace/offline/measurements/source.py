"""One file being read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from hedgebid_marketplace.offline.measurements.model import MeasurementError

HEAD_LINES = 200
CODE_FENCE = "```"


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


@dataclass(kw_only=True)
class Source:
    """A file's lines, of which the first can be looked at before a reader takes them all."""

    path: Path
    rest: Iterator[str]
    unit: float | None
    by: str | None
    column: str | None
    default_label: str
    notes: list[str]
    head: list[str] = field(init=False)
    position_word: str = "line"

    def __post_init__(self) -> None:
        self.head = list(islice(self.rest, HEAD_LINES))
        if self.first_line().startswith(CODE_FENCE):
            self.head = [_unfenced(line) for line in self.head]
            self.rest = map(_unfenced, self.rest)

    def first_line(self) -> str:
        return next((line.strip() for line in self.head if line.strip()), "")

    def lines(self, skip: int = 0) -> Iterator[str]:
        return chain(self.head[skip:], self.rest)

    def error(self, message: str, position: int | None = None) -> MeasurementError:
        place = "" if position is None else f", {self.position_word} {position}"
        return MeasurementError(f"{self.path}{place}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.path.name}: {message}")


def _unfenced(line: str) -> str:
    return "\n" if line.startswith(CODE_FENCE) else line
