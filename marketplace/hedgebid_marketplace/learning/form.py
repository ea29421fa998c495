"""How a provider has done lately, which decides whether it is explored."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hedgebid_marketplace.learning.history import CENSORED, OK, Ints, Runs

NEWEST_RUNS = 100
FEWEST_RESULTS = 5


@dataclass(frozen=True, slots=True)
class Form:
    runs: int
    last_task: float
    tasks: Ints
    """Of its newest runs, without those of a backup that was stopped, which say little."""
    streak: int
    """How many of those gave a result, since the last that did not."""
    absence: float
    """The most tasks between two of them, since that miss. Infinite if it never missed."""
    typical: float
    slowest: float
    """Seconds, among the results of the streak or else the last few. Zero if there are none."""

    @classmethod
    def of(cls, runs: Runs) -> Self:
        newest = runs[-NEWEST_RUNS:]
        telling = (newest.backup == 0) | (newest.outcome != CENSORED)
        tasks, finished = newest.task[telling], newest.outcome[telling] == OK
        missed = (~finished).nonzero()[0]
        first = int(missed[-1]) + 1 if len(missed) else 0
        streak = len(tasks) - first
        results = newest.seconds[newest.outcome == OK]
        results = np.sort(results[-(streak or FEWEST_RESULTS) :])
        gaps = tasks[first:] - tasks[first - 1 : -1] if first else None
        return cls(
            runs=len(runs),
            last_task=int(runs.task[-1]) if len(runs) else -math.inf,
            tasks=tasks,
            streak=streak,
            absence=math.inf if gaps is None else int(gaps.max(initial=0)),
            typical=float(results[len(results) // 2]) if len(results) else 0,
            slowest=float(results[-1]) if len(results) else 0,
        )

    def recent_runs(self, task: int, half_life: float) -> float:
        return float(np.exp2((self.tasks - task) / half_life).sum())
