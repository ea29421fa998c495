"""The ways of hiring that a backtest compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.auction import Bidder, Duration, Market, UniformPrior, score, solve
from hedgebid_marketplace.learning import Forecast
from hedgebid_marketplace.learning.history import FAILED, Floats
from hedgebid_marketplace.learning.summary import fit_columns
from hedgebid_marketplace.offline.backtest.replay import Plan
from hedgebid_marketplace.offline.backtest.trace import Trace


@dataclass(frozen=True, slots=True)
class Goal:
    """What a result is worth, and when. The fields are those of a `Market`."""

    value: float
    deadline: float
    delay_cost: float | None = None
    value_curve: tuple[tuple[float, float], ...] | None = None

    def value_at(self, times: Floats) -> Floats:
        """What a result is worth at each of these times."""
        worth = self.market({}, None, {}).worth()
        shares = 1.0 if worth is None else worth.at(times)
        return np.where(times <= self.deadline, self.value * shares, 0.0)

    def plan(
        self, forecast: Forecast, charges: Mapping[str, float], mechanism: str = "wgpa"
    ) -> Plan:
        """The best plan if each hire is charged as `charges` says."""
        market = self.market(forecast.durations, forecast.classes, charges)
        solution = solve(market, mechanism=mechanism, payments=False)
        starts = {hire.provider: hire.start for hire in solution.plan}
        if forecast.believed is None:
            return Plan(starts, solution.success_probability)
        believed = self.market(forecast.believed, forecast.classes, charges)
        return Plan(starts, score(believed, starts).success_probability)

    def market(
        self,
        durations: Mapping[str, Duration | list[Duration]],
        classes: tuple[float, ...] | None,
        charges: Mapping[str, float],
    ) -> Market:
        """The market in which these providers are hired at these charges."""
        # A bid at the bottom of its prior is its own virtual cost, so the planner sees the charge.
        bidders = [
            Bidder(
                id=name,
                bid=charge,
                cost_prior=UniformPrior(low=charge, high=2 * charge or self.value),
                duration=durations[name],
            )
            for name, charge in charges.items()
        ]
        return Market(
            value=self.value,
            deadline=self.deadline,
            delay_cost=self.delay_cost,
            value_curve=self.value_curve,
            providers=bidders,
            classes=classes,
        )


class Baselines:
    """Policies that take each provider's rows at face value, as if providers were independent."""

    def __init__(self, trace: Trace, goal: Goal) -> None:
        self._goal, self._paired = goal, trace.paired
        self._times = {name: np.sort(c.result_times) for name, c in trace.columns.items()}
        self._alone = {n: float(goal.value_at(times).mean()) for n, times in self._times.items()}
        durations: dict[str, Duration | list[Duration]] = {}
        for name, column in trace.columns.items():
            # Cut at the deadline, so that all of the points kept fall before it.
            late = column.result_times > goal.deadline
            outcome = np.where(late, FAILED, column.outcome)
            durations[name] = fit_columns(column.seconds, outcome)
        self._forecast = Forecast(None, durations)

    def plans(self, charges: Mapping[str, float]) -> dict[str, Plan]:
        """Each policy's plan. `independent` has timed backups, and is only for paired rows."""
        goal = self._goal
        worth = {name: self._alone[name] - charge for name, charge in charges.items()}
        ranked = sorted(worth, key=lambda name: -worth[name])
        if worth[ranked[0]] <= 0:
            ranked = []
        single = dict.fromkeys(ranked[:1], 0.0)
        hedged = self._hedged(ranked)
        plans = {
            "single": Plan(single, self._success(single)),
            "p95-hedge": Plan(hedged, self._success(hedged)),
            "simultaneous": goal.plan(self._forecast, charges, "simultaneous"),
        }
        if self._paired:
            plans["independent"] = goal.plan(self._forecast, charges)
        return plans

    def _hedged(self, ranked: Sequence[str]) -> dict[str, float]:
        """The best provider, and the runner-up once 95% of the first one's results have come."""
        starts = dict.fromkeys(ranked[:1], 0.0)
        if len(ranked) > 1:
            times = self._times[ranked[0]]
            delay = float(np.quantile(times[np.isfinite(times)], 0.95))
            if delay < self._goal.deadline:
                starts[ranked[1]] = delay
        return starts

    def _success(self, starts: Mapping[str, float]) -> float:
        missed = 1.0
        for name, start in starts.items():
            times = self._times[name]
            missed *= 1 - np.searchsorted(times, self._goal.deadline - start, "right") / len(times)
        return float(1 - missed)
