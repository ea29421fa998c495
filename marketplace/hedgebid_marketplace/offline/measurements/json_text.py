"""JSON records, whether they come one a line or in one document."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from hedgebid_marketplace.offline.measurements.source import Source, quoted

Record = dict[str, Any]
SAMPLE_RECORDS = 1000


class JsonFile:
    """The first records, to recognise the format by, and then all of them once."""

    def __init__(self, source: Source):
        self._source = source
        self._records = self._lines() if _is_one_a_line(source) else self._document()
        self.sample = list(islice(self._records, SAMPLE_RECORDS))
        self.keys = list(dict.fromkeys(name for _, record in self.sample for name in record))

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
        for number, item in enumerate(_items(document), 1):
            yield number, self._record(item, number)

    def _parse(self, text: str, first_line: int) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            # The second byte of a Shift JIS character can be a backslash.
            if re.search(r"[\udc80-\udcff]", text):
                raise self._source.error("the encoding is unknown. Save it as UTF-8.") from None
            raise self._source.error(
                f"not valid JSON at column {error.colno} ({error.msg}). "
                "Look for a stray comma or a record that was cut short.",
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
    return first.startswith("{") or (first.startswith("[") and not first[1:2].isalpha())


def _content(line: str) -> str:
    text = line.strip()
    return "" if text.startswith("//") else text


def _is_one_a_line(source: Source) -> bool:
    lines = list(islice(filter(None, map(_content, source.head)), 2))
    return len(lines) == 2 and lines[0].startswith("{") and lines[0].rstrip(",").endswith("}")


def _items(document: Any) -> list[Any]:
    """The records of a list, of an object that wraps one list of them, or of a lone record."""
    if isinstance(document, list):
        return document
    lists = [
        value
        for value in document.values()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    return lists[0] if len(lists) == 1 else [document]
