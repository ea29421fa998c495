"""JSON records, whether they come one a line or in one document."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.words import key
from hedgebid_marketplace.text_files import json_advice

Record = dict[str, Any]
SAMPLE_RECORDS = 1000
_DEEPEST = 4
_LISTS_OF_RUNS = ("details", "results", "runs", "requests", "samples", "records", "entries")


class JsonFile:
    """The first records, to recognise the format by, and then all of them once."""

    def __init__(self, source: Source):
        self._source = source
        self.wrapper: Record = {}
        """The whole document, if it is one object."""
        self._records = self._lines() if _is_one_a_line(source) else self._document()
        self.sample = list(islice(self._records, SAMPLE_RECORDS))
        self.keys = self._keys()

    def flatten(self) -> None:
        """Give nested values dotted names, such as `timing.total_ms`."""
        self.sample = [(position, flat(record)) for position, record in self.sample]
        self._records = ((position, flat(record)) for position, record in self._records)
        self.keys = self._keys()

    def _keys(self) -> list[str]:
        return list(dict.fromkeys(name for _, record in self.sample for name in record))

    def records(self) -> Iterator[tuple[int, Record]]:
        return chain(self.sample, self._records)

    def rows(self, keys: Sequence[str]) -> Iterator[tuple[int, list[Any]]]:
        return ((position, list(map(record.get, keys))) for position, record in self.records())

    def _lines(self) -> Iterator[tuple[int, Record]]:
        for number, line in enumerate(self._source.lines(), 1):
            if text := _content(line):
                yield number, self._record(self._parse(text.removesuffix(","), number), number)

    def _document(self) -> Iterator[tuple[int, Record]]:
        source = self._source
        source.head = [line if _content(line) else "\n" for line in source.head]
        document = self._parse("".join(source.lines()), 1)
        source.position_word = "record"
        self.wrapper = document if isinstance(document, dict) else {}
        for number, item in enumerate(_items(document), 1):
            yield number, self._record(item, number)

    def _parse(self, text: str, first_line: int) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            # The second byte of a Shift JIS character can be a backslash.
            if re.search(r"[\udc80-\udcff]", text):
                raise self._source.error("the encoding is unknown. Save it as UTF-8.") from None
            advice = json_advice(error) or "Look for a stray comma or a record that was cut short."
            raise self._source.error(
                f"not valid JSON at column {error.colno} ({error.msg}). {advice}",
                first_line + error.lineno - 1,
            ) from None
        except (RecursionError, ValueError):
            raise self._source.error(
                "this JSON is nested too deeply or has too long a number. Remove that record.",
                first_line,
            ) from None

    def _record(self, item: object, position: int) -> Record:
        if not isinstance(item, dict):
            raise self._source.error(
                f'{quoted(item)} is not an object. Write each run like {{"provider": "a", '
                '"duration_s": 1.5}.',
                position,
            )
        return item


def is_json(source: Source) -> bool:
    first = next(filter(None, map(_content, source.head)), "")
    # A log's lines may begin with a bracket too, as in [2024-01-31 14:32:05] and [INFO].
    return re.match(r"""\{|\[\s*(?:$|[][{"']|[-\d.eE]+\s*(?:,|]\s*$))""", first) is not None


def flat(record: Record, prefix: str = "", depth: int = _DEEPEST) -> Record:
    """The record with dotted names for its nested values."""
    values: Record = {}
    for name, value in record.items():
        # An error's details are left together: what counts is that there is one.
        if isinstance(value, dict) and depth and key(name) not in ("error", "exception"):
            values |= flat(value, f"{prefix}{name}.", depth - 1)
        else:
            values[prefix + name] = value
    return values


def _content(line: str) -> str:
    text = line.strip()
    return "" if text.startswith("//") else text


def _is_one_a_line(source: Source) -> bool:
    lines = list(islice(filter(None, map(_content, source.head)), 2))
    return len(lines) == 2 and lines[0].startswith("{") and lines[0].rstrip(",").endswith("}")


def _items(document: Any) -> list[Any]:
    """The records of a list, of an object that wraps one or holds columns, or of a lone record."""
    if isinstance(document, list):
        return document
    for values in (document, flat(document)):
        lists = {
            name: value
            for name, value in values.items()
            if isinstance(value, list) and value and isinstance(value[0], dict)
        }
        named = [name for name in lists if name.rpartition(".")[2] in _LISTS_OF_RUNS]
        if len(lists) == 1 or len(named) == 1:
            return lists[(named or list(lists))[0]]
        if lists and len(lists) == len(document) and not named:
            return [
                {"provider": name} | run if isinstance(run, dict) else run
                for name, runs in lists.items()
                for run in runs
            ]
    # pandas's orient="split" and orient="index".
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if all(name.isdecimal() and isinstance(row, dict) for name, row in document.items()):
        return list(document.values())
    # pandas writes each column as an object whose keys are the rows' numbers.
    columns = [
        list(value.values())
        if isinstance(value, dict) and all(map(str.isdecimal, value))
        else value
        for value in document.values()
    ]
    if columns and all(isinstance(column, list) for column in columns):
        return [dict(zip(document, row, strict=True)) for row in zip_longest(*columns)]
    return [document]
