"""What a plan would have done on recorded tasks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.learning import Run
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.offline.backtest.trace import Column, Trace

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Plan:
    """When each provider is hired unless a result has come."""

    starts: dict[str, float]
    predicted_success: float


@dataclass(frozen=True, slots=True)
class Played:
    """Means over the tasks replayed."""

    success: float
    predicted_success: float
    spend: float
    hires: float
    times: Floats
    """When results came, up to the deadline."""
    chances: Floats
    """The share of the tasks whose result came at each of `times`."""


class Replay:
    """Where a provider has no row for a task, each of its rows is equally likely to stand in.

    So unpaired rows are replayed in every combination, and add no noise of their own.
    """

    def __init__(self, trace: Trace, deadline: float) -> None:
        self._deadline, self._trace = deadline, trace
        self._sorted = {name: np.sort(c.result_times) for name, c in trace.columns.items()}
        self._tasks = trace.tasks if trace.paired else None
        self._times = {n: self._by_task(c, c.result_times) for n, c in trace.columns.items()}

    def play(
        self, plan: Plan, charges: Mapping[str, float], metered: Mapping[str, float] = {}
    ) -> Played:
        """Replay a plan on every task.

        Args:
            plan: Who starts when.
            charges: What a hire of each provider costs.
            metered: Providers that are charged by the cost in each task's row instead, with the
                factor on that cost.
        """
        spend = hires = 0.0
        for name, start in plan.starts.items():
            hired = self._still_open({n: s for n, s in plan.starts.items() if s < start}, start)
            charge = metered[name] * self._costs(name) if name in metered else charges[name]
            spend += float((hired * charge).mean())
            hires += float(hired.mean())
        success = 1 - float(self._still_open(plan.starts, self._deadline).mean())
        return Played(success, plan.predicted_success, spend, hires, *self._arrivals(plan.starts))

    def _by_task(self, column: Column, values: Floats) -> Floats:
        """A value for each task, with NaN where the column has no row."""
        if self._tasks is None:
            return np.full(1, np.nan)
        spread = np.full(len(self._tasks), np.nan)
        spread[np.searchsorted(self._tasks, column.task)] = values
        return spread

    def _costs(self, name: str) -> Floats:
        column = self._trace.columns[name]
        assert column.costs is not None
        return np.nan_to_num(self._by_task(column, column.costs), nan=column.costs.mean())

    def _still_open(self, starts: Mapping[str, float], time: float) -> Floats:
        """For each task, the chance that it has no result by then."""
        unfinished: Floats = np.ones(1)
        for name, start in starts.items():
            allowed = time - start + _ROUNDING * self._deadline
            times, rows = self._times[name], self._sorted[name]
            share = 1 - np.searchsorted(rows, allowed, side="right") / len(rows)
            unfinished = unfinished * np.where(np.isnan(times), share, times > allowed)
        return unfinished

    def _arrivals(self, starts: Mapping[str, float]) -> tuple[Floats, Floats]:
        if not starts:
            return np.empty(0), np.empty(0)
        if self._tasks is None:
            ends = [start + self._sorted[name] for name, start in starts.items()]
            times = np.unique(np.concatenate(ends))
            waiting = np.ones(len(times))
            for each in ends:
                waiting *= 1 - np.searchsorted(each, times, side="right") / len(each)
            chances = -np.diff(waiting, prepend=1)
        else:
            times = np.min([start + self._filled(name) for name, start in starts.items()], axis=0)
            chances = np.full(len(times), 1 / len(times))
        in_time = (times <= self._deadline * (1 + _ROUNDING)) & (chances > 0)
        return np.minimum(times[in_time], self._deadline), chances[in_time]

    def _filled(self, name: str) -> Floats:
        """The provider's time for each task. Every combination would be too many, so draw one."""
        times = self._times[name].copy()
        if (gaps := np.isnan(times)).any():
            random = np.random.default_rng(list(self._times).index(name))
            times[gaps] = np.resize(random.permutation(self._sorted[name]), gaps.sum())
        return times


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
