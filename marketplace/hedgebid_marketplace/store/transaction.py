"""Plain SQL on the driver's cursor, for what an auctioneer does many times a second.

SQLite's driver gives up the GIL for each row that it writes or reads, and a busy event loop is slow
to hand it back. So rows go in, and come out, many to a statement.
"""

import json
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

# Any number that other users of the database are unlikely to take.
LOCK_MARKET = f"SELECT pg_advisory_xact_lock({0x6865646765})"
NOW = "SELECT extract(epoch FROM clock_timestamp())"

_ROWS_AT_ONCE = 32  # each count is a statement that the driver prepares and keeps

Values = tuple[Any, ...]


def marks(values: Collection[object]) -> str:
    """`(?,?,…)`, with a mark for each value."""
    return _marks(len(values))


@lru_cache(maxsize=64)
def _marks(count: int) -> str:
    return f"({','.join('?' * count)})"


@lru_cache(maxsize=512)
def _for_rows(template: str, rows: int, columns: int) -> str:
    return template.format(",".join([_marks(columns)] * rows))


class Transaction:
    """Statements use `?` for values. Get one from `Database.transaction`."""

    def __init__(self, cursor: Any, is_sqlite: bool, clock: Callable[[], float] | None) -> None:
        self._cursor = cursor
        self._clock = clock
        self.is_sqlite = is_sqlite

    def run(self, statement: str, *values: object) -> None:
        """Run one statement."""
        self._cursor.execute(self._for_driver(statement), values)

    def rows(self, query: str, *values: object) -> list[Values]:
        """The rows of a query."""
        self._cursor.execute(self._for_driver(query), values)
        found: list[Values] = self._cursor.fetchall()
        return found

    def many_rows(self, columns: str, source: str, *values: object) -> Sequence[Sequence[Any]]:
        """`SELECT columns FROM source` in one step, for columns of text and numbers."""
        query = f"SELECT {columns} FROM {source}"
        if not self.is_sqlite:
            return self.rows(query, *values)
        packed = f"SELECT json_group_array(json_array({columns})) FROM ({query})"
        found: list[list[Any]] = json.loads(self.rows(packed, *values)[0][0])
        return found

    def each(self, statement: str, rows: Sequence[Values]) -> None:
        """Run a statement once for each row."""
        if len(rows) == 1:
            self.run(statement, *rows[0])
        elif rows:
            self._cursor.executemany(self._for_driver(statement), rows)

    def insert(self, template: str, rows: Sequence[Values]) -> None:
        """Run a statement whose `{}` stands for a list of rows."""
        if rows and not self.is_sqlite:
            self.each(_for_rows(template, 1, len(rows[0])), rows)
            return
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            statement = _for_rows(template, len(some), len(some[0]))
            self._cursor.execute(statement, list(chain.from_iterable(some)))

    def lock_market(self) -> None:
        """Take turns with other auctioneers until the commit. SQLite always does."""
        if not self.is_sqlite:
            self.run(LOCK_MARKET)

    def now(self) -> float:
        """The one clock that every auctioneer shares."""
        return self._clock() if self._clock else float(self.rows(NOW)[0][0])

    def _for_driver(self, statement: str) -> str:
        return statement if self.is_sqlite else statement.replace("?", "%s")
