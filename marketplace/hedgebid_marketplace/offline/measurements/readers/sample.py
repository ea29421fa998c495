"""The first rows of a plain table, by which its columns are judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hedgebid_marketplace.offline.measurements import durations
from hedgebid_marketplace.offline.measurements.columns import BARE_TIME, likelihood, listed
from hedgebid_marketplace.offline.measurements.outcomes import says_failed


@dataclass(frozen=True)
class Sample:
    """A table's header and first rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def cells(self, column: int) -> list[object]:
        """A column's first cells."""
        return [row[column] for row in self.rows]

    def values(self, column: int) -> list[object]:
        """The cells, without those that are blank or say that the run failed."""
        cells = (cell for cell in self.cells(column) if not durations.is_blank(cell))
        return [cell for cell in cells if not says_failed(str(cell)[:100])]

    def mostly(self, column: int, test: Callable[[object], object]) -> bool:
        """Whether half or more of a column's first values pass the test."""
        values = self.values(column)[:100]
        return bool(values) and 2 * sum(map(bool, map(test, values))) >= len(values)

    def names(self, positions: Sequence[int]) -> str:
        """These columns' names, for a message."""
        return listed([self.header[position] for position in positions])

    def holds_times_of_day(self, column: int) -> bool:
        """Whether the values are such as 14:32:05, with hours that few runs would last."""
        clocks = [str(v).strip() for v in self.values(column) if durations.is_time_of_day(v)]
        is_short = all(text.startswith(("0:", "00:")) for text in clocks)
        is_named_as_span = likelihood(self.header[column]) > BARE_TIME
        return self.mostly(column, durations.is_time_of_day) and not (is_short or is_named_as_span)
