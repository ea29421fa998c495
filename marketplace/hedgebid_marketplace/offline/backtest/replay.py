"""What a plan would have done on recorded tasks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.learning import Run
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.offline.backtest.trace import Trace


@dataclass(frozen=True, slots=True)
class Plan:
    starts: dict[str, float]
    predicted_success: float


@dataclass(frozen=True, slots=True)
class Played:
    """Means over the tasks replayed."""

    success: float
    predicted_success: float
    spend: float
    hires: float


class Replay:
    """Where a provider has no row for a task, each of its rows is equally likely to stand in.

    So unpaired rows are replayed in every combination, and add no noise of their own.
    """

    def __init__(self, trace: Trace, deadline: float) -> None:
        self._deadline = deadline
        self._sorted = {name: np.sort(c.result_times) for name, c in trace.columns.items()}
        self._times = {name: np.full(1, np.nan) for name in trace.columns}
        if trace.paired:
            tasks = trace.tasks
            for name, column in trace.columns.items():
                self._times[name] = np.full(len(tasks), np.nan)
                self._times[name][np.searchsorted(tasks, column.task)] = column.result_times

    def play(self, plan: Plan, charges: Mapping[str, float]) -> Played:
        hired = {
            name: self._still_open({n: s for n, s in plan.starts.items() if s < start}, start)
            for name, start in plan.starts.items()
        }
        return Played(
            success=1 - self._still_open(plan.starts, self._deadline),
            predicted_success=plan.predicted_success,
            spend=sum(charges[name] * chance for name, chance in hired.items()),
            hires=sum(hired.values()),
        )

    def _still_open(self, starts: Mapping[str, float], time: float) -> float:
        unfinished: Floats = np.ones(1)
        for name, start in starts.items():
            allowed = time - start + 1e-12 * self._deadline
            times, rows = self._times[name], self._sorted[name]
            share = 1 - np.searchsorted(rows, allowed, side="right") / len(rows)
            unfinished = unfinished * np.where(np.isnan(times), share, times > allowed)
        return float(unfinished.mean())


def race(plan: Plan, unstopped: Mapping[str, Run], deadline: float) -> tuple[Run, ...]:
    """The runs that an auctioneer would have seen, given how each provider's would have ended."""
    end, hired = deadline, []
    for name, start in sorted(plan.starts.items(), key=lambda hire: hire[1]):
        if start >= end and start > 0:
            break
        hired.append((unstopped[name], start))
        if unstopped[name].outcome == "ok":
            end = min(end, start + unstopped[name].seconds)
    return tuple(
        Run(provider=run.provider, outcome=run.outcome, seconds=run.seconds, start=start)
        if start + run.seconds <= end
        else Run(provider=run.provider, outcome="censored", seconds=end - start, start=start)
        for run, start in hired
    )
