"""One file being read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from hedgebid_marketplace.offline.measurements.model import MeasurementError
from hedgebid_marketplace.text_files import printable

HEAD_LINES = 200
CODE_FENCE = "```"
FORMATS = (
    "CSV, JSON, JSON Lines, JMeter CSV, k6, hyperfine, llmperf, vLLM, HAR, Prometheus and ASlib"
)


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


@dataclass(kw_only=True)
class Source:
    """A file's lines, of which the first can be looked at before a reader takes them all.

    The options are those of `read_measurements`.
    """

    path: Path
    rest: Iterator[str]
    unit: float | None
    by: str | None
    column: str | None
    outcome: str | None
    count: str | None
    cost: str | None
    missing: str | None
    wide: bool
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
        return MeasurementError(printable(f"{self.path}{place}: {message}"))

    def unread_format(self, what: str) -> MeasurementError:
        return self.error(
            f"this is {what}, a format that hedgebid does not read. It reads {FORMATS}. "
            "A table needs a header, and a row for each run."
        )

    def note(self, message: str) -> None:
        note = printable(f"{self.path.name}: {message}")
        if note not in self.notes[-20:]:
            self.notes.append(note)


def _unfenced(line: str) -> str:
    return "\n" if line.startswith(CODE_FENCE) else line
