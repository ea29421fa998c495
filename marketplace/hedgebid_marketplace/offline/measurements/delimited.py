"""Tables of separated text: finding the header and the separator, and giving clean rows."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from hedgebid_marketplace.offline.measurements.durations import (
    is_date,
    is_time_of_day,
    may_be_duration,
)
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import SECONDS_PER
from hedgebid_marketplace.offline.measurements.words import key, words

# The first wins in a table of one column, where a comma can only be part of a number.
SEPARATORS = (";", "\t", ",", "|")
HEADER_WITHIN_LINES = 50
_RULE = re.compile(r"[-\s:+]*")
_SQL_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? in set\b.*")
_LONGEST_FIELD = (1 << 31) - 1
# Follows the last line, so that it ends up in a field if a quote is left open.
_END = "\uffffend"
_SUMMARY_WORDS = frozenset(
    spelling + end
    for word in ("total", "totals", "grand total", "sum", "average", "mean")
    for spelling in (word, word.upper(), word.title(), word.capitalize())
    for end in ("", ":")
)


@dataclass(frozen=True)
class Table:
    """Where a table starts, and how it is split."""

    header: list[str]
    separator: str
    lines_before_data: int
    has_header_line: bool = True


def split(line: str, separator: str) -> list[str]:
    """One line's fields, or none if it cannot be split."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def find_table(source: Source, score: Callable[[Sequence[str]], int]) -> Table | None:
    """The line and separator that make the best header, if any scores above 0.

    Of two equally good lines the later wins, as after a title, unless data lies between them.
    """
    best, best_rank, data_since = None, (0, 0, False), False
    for number, line in enumerate(source.head[:HEADER_WITHIN_LINES], 1):
        if number > 1 and _is_row_of_units(line):
            continue
        for separator in SEPARATORS:
            cells = [cell.strip() for cell in split(line, separator)]
            if any(map(is_value, cells)):
                data_since = True
            elif points := score(cells):
                # pandas leaves its index without a name.
                rank = (points, sum(map(bool, cells)), not cells[0])
                follows = best is not None and best.lines_before_data < number and not data_since
                if rank > best_rank or (rank == best_rank and follows and not _has_digit(line)):
                    best, best_rank, data_since = Table(cells, separator, number), rank, False
    return best


def _is_row_of_units(line: str) -> bool:
    parts = words(line[:1000])
    return len(parts) > 1 and all(part in SECONDS_PER for part in parts)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a duration or a point in time, and so no column's name."""
    return _has_digit(cell[:100]) and (
        may_be_duration(cell) or is_date(cell) or is_time_of_day(cell)
    )


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))


def table_with(source: Source, *names: str) -> Table | None:
    """The table whose header has all these columns."""
    wanted = set(map(key, names))
    return find_table(source, lambda cells: wanted <= set(map(key, cells)))


def rows(source: Source, table: Table, *, quote: str = '"') -> Iterator[tuple[int, list[str]]]:
    """Data rows, as wide as the header, without blank rows, repeated headers and totals."""
    skipped = table.lines_before_data
    reader = csv.reader(
        chain(source.lines(skipped), ["\n", _END]),
        delimiter=table.separator,
        quotechar=quote,
        skipinitialspace=True,
        strict=False,
    )
    width, first_name = len(table.header), table.header[0]
    # A row that starts with "Total" is a summary only if no ordinary row follows it.
    held: list[tuple[int, list[str]]] = []
    ordinary: set[str] = set()
    line = skipped
    if any(map(str.strip, source.head[: max(skipped - 1, 0)])) and table.has_header_line:
        source.note(f"took line {skipped} as the header, and left out what is above it.")
    usual_limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        for cells in reader:
            start, line = line + 1, skipped + reader.line_num
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    break
                raise source.error("a quote opens here and is never closed. Remove it.", start)
            # The dashes are those below a Markdown table's header.
            if not (cells and cells[0].strip("-: \t")) and _is_rule(cells):
                continue
            if len(cells) != width:
                if len(cells) == 1 and _is_decoration(cells[0].strip()):
                    continue
                cells = _fit_to_width(source, cells, table, start)
            if cells[0] == first_name and [cell.strip() for cell in cells] == table.header:
                continue
            if cells[0] in _SUMMARY_WORDS:
                held.append((start, cells))
                continue
            if held:
                yield from held
                ordinary.update(row[0] for _, row in held)
                held.clear()
            yield start, cells
    except csv.Error as error:
        raise source.error(f"this row cannot be split into fields ({error}).", line + 1) from None
    finally:
        csv.field_size_limit(usual_limit)
    if len({cells[0] for _, cells in held} - ordinary) < len(held):
        yield from held
    else:
        for position, _ in held:
            source.note(f"left out line {position}, which sums up the other rows.")


def _is_rule(cells: Sequence[str]) -> bool:
    """Whether the row is blank or a line of dashes. In a table of one column, `-` is a lost run."""
    text = "".join(cells)
    return bool(_RULE.fullmatch(text)) and (len(cells) != 1 or text.strip() != "-")


def _is_decoration(line: str) -> bool:
    """What database shells print around a table."""
    return bool(_SQL_FOOTER.fullmatch(line) or _is_rule([line]))


def table_between_spaces(source: Source) -> Table | None:
    """A table with spaces for separators, if each of its first rows has the header's width.

    A printed DataFrame's rows have one field more, which is their number.
    """
    lines = [(n, split(line.strip(), " ")) for n, line in enumerate(source.head, 1) if line.strip()]
    (number, header), widths = lines[0], {len(cells) for _, cells in lines[1:]}
    if len(header) < 2 or any(re.search(r"[,;\t|=]", name) or is_value(name) for name in header):
        return None
    if widths == {len(header) + 1} and all(cells[0].isdecimal() for _, cells in lines[1:]):
        return Table(["", *header], " ", number)
    return Table(header, " ", number) if widths == {len(header)} else None


def _fit_to_width(source: Source, cells: list[str], table: Table, line: int) -> list[str]:
    width = len(table.header)
    if "".join(cells[width:]).strip():
        example = ", such as numbers with a decimal comma" * (table.separator == ",")
        raise source.error(
            f"this row has {len(cells)} fields and the header has {width}. Put quotes around "
            f"values that contain {table.separator!r}{example}.",
            line,
        )
    return (cells + [""] * width)[:width]
