"""Sums over tasks by skill and period, so that the overview never reads the tasks themselves.

A commit that closes a task adds a row to `tallies`. A lease renewal later moves those rows into
`rollups`. A reader adds the few that are still waiting, so what it shows is exact and current.
"""

import json
import math
import zlib
from base64 import b64decode, b64encode
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.store.tally import Tally
from hedgebid_marketplace.store.transaction import Transaction, Values, marks

SPANS = {"hour": (60, 60), "day": (900, 96), "week": (7200, 84)}
"""The seconds in one period of each chart, and how many periods it shows."""
ALL_SKILLS = ""
ALL_TIME = 0

_MINUTE = 60
# Each bin is a tenth longer than the last, so a percentile is within 5%, up to 40 days.
_SHORTEST, _STEP, _BINS = 1e-4, 1.1, 256
_PEAKS = ("waiting",)
_ROLL_UP_FROM, _ROLL_UP_AT_MOST = 50, 2000

# Only a task that is still open counts, so that a second commit of a closed one adds nothing.
_COUNT_CLOSING = (
    "INSERT INTO tallies (skill, submitted_at, tally) SELECT skill, submitted_at, closing.column2 "
    "FROM (VALUES {}) AS closing JOIN tasks ON key = closing.column1 WHERE stage + 0 = 0"
)
_COUNT_NEW = "INSERT INTO tallies (skill, submitted_at, tally) VALUES {}"
_SAVE = (
    "INSERT INTO rollups (width, skill, start, tasks, sums, times) VALUES {} "
    "ON CONFLICT (width, skill, start) "
    "DO UPDATE SET tasks = excluded.tasks, sums = excluded.sums, times = excluded.times"
)


@dataclass(slots=True)
class Rollup:
    """One period. `sums` has a count for each status, a Tally's numbers, and samples of load.

    `times` is a histogram of the times to a result. It has a fixed size, so that a period costs
    the same to read however many tasks it holds.
    """

    tasks: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    times: NDArray[np.int64] | None = None

    @classmethod
    def parse(cls, tasks: int, sums: str, times: str) -> Self:
        """From its columns. A damaged period keeps only its count of tasks."""
        try:
            counts = np.frombuffer(zlib.decompress(b64decode(times)), "<i8") if times else None
            return cls(tasks, json.loads(sums), counts)
        except (ValueError, zlib.error):
            return cls(tasks)

    @classmethod
    def of(cls, tallies: Sequence[Tally]) -> Self:
        """The sum of some tasks."""
        sums: dict[str, float] = dict(Counter(tally.status for tally in tallies))
        for name, amounts in zip(Tally._fields, zip(*tallies, strict=True), strict=True):
            if name not in ("status", "elapsed") and (total := sum(amounts)):
                sums[name] = total
        bins = [_bin(tally.elapsed or 0) for tally in tallies if tally.status == "completed"]
        return cls(len(tallies), sums, np.bincount(bins, minlength=_BINS) if bins else None)

    def columns(self) -> tuple[int, str, str]:
        """As it is stored."""
        counts = b"" if self.times is None else self.times.astype("<i8").tobytes()
        times = b64encode(zlib.compress(counts, 1)).decode() if counts else ""
        return self.tasks, json.dumps(self.sums), times

    def add(self, other: "Rollup") -> None:
        """Add another period, or another skill's."""
        self.tasks += other.tasks
        if other.times is not None:
            self.times = other.times if self.times is None else self.times + other.times
        for name, amount in other.sums.items():
            before = self.sums.get(name, 0)
            self.sums[name] = max(before, amount) if name in _PEAKS else before + amount

    def percentile(self, share: float) -> float | None:
        """Of the times from submission to result, or None if there was no result."""
        if self.times is None:
            return None
        below = self.times.cumsum()
        return _SHORTEST * _STEP ** int(below.searchsorted(share * below[-1]))


def _bin(seconds: float) -> int:
    return min(_BINS - 1, round(math.log(max(seconds / _SHORTEST, 1), _STEP)))


RollupsByMinute = defaultdict[tuple[str, int], Rollup]
"""By skill and the minute's first second."""


def count_closing(transaction: Transaction, closing: Sequence[Values]) -> None:
    """Note keys and tallies of stored tasks. Call it before their rows are closed."""
    transaction.insert(_COUNT_CLOSING, closing)


def count_new(transaction: Transaction, closed: Sequence[Values]) -> None:
    """Note skills, times of submission and tallies of tasks that are closed from the start."""
    transaction.insert(_COUNT_NEW, closed)


def by_minute(tallies: Iterable[tuple[str, float, Tally]]) -> RollupsByMinute:
    """Sum tasks, each given with its skill and its time of submission."""
    grouped = defaultdict(list)
    for skill, at, tally in tallies:
        grouped[skill, int(at // _MINUTE) * _MINUTE].append(tally)
    minutes: RollupsByMinute = defaultdict(Rollup)
    for (skill, minute), some in grouped.items():
        minutes[skill, minute] = Rollup.of(some)
        minutes[ALL_SKILLS, minute].add(minutes[skill, minute])
    return minutes


def parsed(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[str, float, Tally]]:
    """Rows of `tallies` that begin with skill, time and tally, as `by_minute` takes them."""
    for row in rows:
        # A gap in a chart is better than a lease that can never be renewed.
        with suppress(ValueError, TypeError):
            yield row[0], row[1], Tally(*json.loads(row[2]))


def by_period(minutes: RollupsByMinute, now: float) -> defaultdict[tuple[int, str, int], Rollup]:
    """The same sums by width, skill and start, for each period that a chart still shows."""
    periods: defaultdict[tuple[int, str, int], Rollup] = defaultdict(Rollup)
    for (skill, minute), rollup in minutes.items():
        if rollup.tasks:
            periods[ALL_TIME, skill, 0].tasks += rollup.tasks
        for width, shown in SPANS.values():
            if minute >= first_start(now, width, shown):
                periods[width, skill, minute - minute % width].add(rollup)
    return periods


def first_start(now: float, width: int, shown: int) -> int:
    """When the first period of a chart begins. The last one holds `now`."""
    return (int(now // width) - shown + 1) * width


def sample_of(load: Mapping[str, int]) -> Rollup:
    """One look at a skill's load."""
    sums: dict[str, float] = {
        name: load.get(name) or 0 for name in ("waiting", "running", "places")
    }
    return Rollup(sums=sums | {"samples": 1})


class RollupWriter:
    """One auctioneer's part in keeping the rollups. Its calls need the market's lock."""

    def __init__(self) -> None:
        self._samples: RollupsByMinute = defaultdict(Rollup)
        self._minute = 0
        self._pruned_at = -math.inf

    def sample(self, now: float, loads: Mapping[str, Mapping[str, int]]) -> None:
        """Remember the load of these skills. A crash loses at most a minute of samples."""
        minute = int(now // _MINUTE) * _MINUTE
        for skill, load in loads.items():
            self._samples[skill, minute].add(sample_of(load))

    def step(self, transaction: Transaction, now: float) -> None:
        """Store what has piled up, if it is worth a write."""
        minute = int(now // _MINUTE)
        enough = "SELECT 1 FROM tallies ORDER BY id LIMIT 1 OFFSET ?"
        if minute == self._minute and not transaction.rows(enough, _ROLL_UP_FROM):
            return
        self._minute = minute
        waiting = transaction.many_rows(
            "skill, submitted_at, tally, id", "tallies ORDER BY id LIMIT ?", _ROLL_UP_AT_MOST
        )
        minutes = by_minute(parsed(waiting))
        for key, samples in self._samples.items():
            minutes[key].add(samples)
        self._samples.clear()
        if ids := [row[3] for row in waiting]:
            transaction.run(f"DELETE FROM tallies WHERE id IN {marks(ids)}", *ids)
        _save(transaction, by_period(minutes, now))
        if now - self._pruned_at >= 3600:
            self._pruned_at = now
            transaction.each(
                "DELETE FROM rollups WHERE width = ? AND start < ?",
                [(width, first_start(now, width, shown)) for width, shown in SPANS.values()],
            )


def _save(transaction: Transaction, periods: dict[tuple[int, str, int], Rollup]) -> None:
    keys = list(periods)
    for first in range(0, len(keys), 32):
        some = keys[first : first + 32]
        wanted = " OR ".join(["(width = ? AND skill = ? AND start = ?)"] * len(some))
        for width, skill, start, *columns in transaction.many_rows(
            "width, skill, start, tasks, sums, times",
            f"rollups WHERE {wanted}",
            *(part for key in some for part in key),
        ):
            periods[width, skill, start].add(Rollup.parse(*columns))
    transaction.insert(_SAVE, [(*key, *rollup.columns()) for key, rollup in periods.items()])
