"""How a provider has done lately, which decides whether it is explored."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hedgebid_marketplace.learning.history import CENSORED, OK, Ints, RunArrays

NEWEST_RUNS = 128
FEWEST_RESULTS = 5
GOOD_RECORD = 15
LONGEST_PAUSE = 8
"""In tasks."""


@dataclass(frozen=True, slots=True)
class RecentRecord:
    """All but the first three fields are of its runs as a first hire, which meets every task."""

    runs: int
    results: int
    tasks: Ints
    """Of its newest runs, without those of a backup that was stopped, which say little."""
    last_led: float
    streak: int
    """The results since its last miss."""
    absence: float
    """The most tasks between two runs, since that miss. Infinite if it never missed."""
    stumbles: int
    """The misses since its last result, if they broke a long streak."""
    pace: float
    slowest: float
    """The median and the longest of its latest results, in seconds. Zero if there are none."""
    _counted: list[float] = field(default_factory=list, compare=False)
    """The last `recent_runs` after its arguments, which are the same until more is learned."""

    @classmethod
    def of(cls, runs: RunArrays) -> Self:
        newest = runs[-NEWEST_RUNS:] if len(runs) > NEWEST_RUNS else runs
        led = newest.backup == 0
        tasks, finished = newest.task[led], newest.outcome[led] == OK
        missed, won = (~finished).nonzero()[0], finished.nonzero()[0]
        first = int(missed[-1]) + 1 if len(missed) else 0
        streak = len(tasks) - first
        # Results from before a break are left out, since it may have recovered in the meantime.
        breaks = (tasks[1:] - tasks[:-1] > LONGEST_PAUSE).nonzero()[0]
        latest = min(streak, len(tasks) - 1 - breaks[-1]) if len(breaks) else streak
        results = sorted(newest.seconds[led][won[-(latest or FEWEST_RESULTS) :]].tolist()) or [0]
        gaps = tasks[first:] - tasks[first - 1 : -1] if first else None
        had_streak = len(won) >= GOOD_RECORD and won[-1] - won[-GOOD_RECORD] < GOOD_RECORD
        return cls(
            runs=len(runs),
            results=int(np.count_nonzero(runs.outcome == OK)),
            tasks=newest.task[led | (newest.outcome != CENSORED)],
            last_led=int(tasks[-1]) if len(tasks) else -math.inf,
            streak=streak,
            absence=math.inf if gaps is None else int(gaps.max(initial=0)),
            stumbles=len(tasks) - 1 - int(won[-1]) if had_streak else 0,
            pace=results[len(results) // 2],
            slowest=results[-1],
        )

    @property
    def telling_runs(self) -> float:
        """About how many of its runs were not those of a backup that was stopped."""
        return len(self.tasks) * max(self.runs / NEWEST_RUNS, 1)

    def recent_runs(self, task: int, half_life: float) -> float:
        """Its runs, each of which counts half after `half_life` tasks."""
        if self._counted[:2] != [task, half_life]:
            self._counted[:] = (
                task,
                half_life,
                float(np.exp2((self.tasks - task) / half_life).sum()),
            )
        return self._counted[2]
