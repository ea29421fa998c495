"""Providers that replay measured runs, failures and time-outs included."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hedgebid.tools.demo.scenario import MAX_PRICE, VALUE, DemoProvider, DemoTask, Scenario
from hedgebid_marketplace.auction import Market, solve
from hedgebid_marketplace.offline.measurements import MeasurementError, Measurements, Series
from hedgebid_marketplace.offline.measurements.fitting import duration_of

SKILL = "replay"
MOST_PROVIDERS = 100
_RUNS_REPLAYED = 200
_GOLDEN = (math.sqrt(5) - 1) / 2
# The cheapest provider's first runs are then a slow one, a quick one and one of its worst.
_FIRST_QUANTILE = 0.7
_WATCHABLE = (1.5, 6.0)
_CHEAPEST, _DEAREST = 0.02, 0.4


def scenario(path: Path, measurements: Measurements) -> Scenario:
    """A demo whose providers repeat the measured runs. Raises MeasurementError."""
    everyone = measurements.providers
    if len(everyone) > MOST_PROVIDERS:
        raise MeasurementError(
            f"{path} names {len(everyone):,} providers, and the demo runs at most "
            f"{MOST_PROVIDERS}. Keep fewer, or try `hedgebid backtest`."
        )
    finishes = [series.seconds[series.ok] for series in everyone.values() if series.ok.any()]
    if not finishes:
        raise MeasurementError(f"no run in {path} succeeded. Use a file with some that did.")
    costs = _costs(everyone)
    durations = {name: duration_of(series).model_dump() for name, series in everyone.items()}
    deadline = _telling_deadline(finishes, costs, durations)
    scale = 1.0 if _WATCHABLE[0] <= deadline <= _WATCHABLE[1] else 3 / deadline
    providers = [
        DemoProvider(
            name,
            costs[name],
            duration=_scaled(durations[name], scale),
            work={"runs": _spread_of_runs(everyone[name], scale, place)},
        )
        for place, name in enumerate(costs)
    ]
    introduction = (
        f"{len(providers)} provider{'s' * (len(providers) != 1)} from {path.name}, each replaying "
        "its own measured runs, failures included. The prices are made up: faster is dearer."
    )
    if scale != 1:
        introduction += f" One second here stands for {1 / scale:.3g} s of the file."
    return Scenario(SKILL, introduction, deadline * scale, providers, _task)


def _task(index: int) -> DemoTask:
    return DemoTask("replay a run", index, lambda seconds: f"a run of {seconds:.2f} s")


def _costs(everyone: dict[str, Series]) -> dict[str, float]:
    def median(name: str) -> float:
        series = everyone[name]
        return float(np.median(np.where(series.ok, series.seconds, np.inf)))

    slowest_first = sorted(everyone, key=median, reverse=True)
    prices = np.linspace(_CHEAPEST, _DEAREST, len(everyone)).round(3).tolist()
    return dict(zip(slowest_first, prices, strict=True))


def _telling_deadline(
    finishes: list[Any], costs: dict[str, float], durations: dict[str, dict[str, Any]]
) -> float:
    """The deadline with most to see: a likely result, and a backup needed about half the time."""
    prior = {"kind": "uniform", "low": 0, "high": MAX_PRICE}
    bidders = [
        {"id": name, "bid": cost, "cost_prior": prior, "duration": durations[name]}
        for name, cost in costs.items()
    ]

    def interest(deadline: float) -> float:
        market = Market.model_validate({"value": VALUE, "deadline": deadline, "providers": bidders})
        solution = solve(market, planner="fast", payments=False)
        chances = [hire.hire_probability for hire in solution.plan if hire.start > deadline / 5]
        suspense = max((min(chance, 1 - chance) for chance in chances), default=0)
        return suspense + solution.success_probability

    shortest = max(min(float(np.median(each)) for each in finishes), 1e-6)
    longest = max(2 * max(float(np.quantile(each, 0.95)) for each in finishes), 2 * shortest)
    # Longest first, so that a tie leaves room for the time that messages take.
    candidates = [float(f"{each:.2g}") for each in np.geomspace(longest, shortest, 24)]
    return max(candidates, key=interest)


def _scaled(duration: dict[str, Any], scale: float) -> dict[str, Any]:
    return duration | {"times": [time * scale for time in duration["times"]]}


def _spread_of_runs(series: Series, scale: float, offset: int) -> list[tuple[float, str]]:
    """Real runs, in an order in which any few in a row cover the range from best to worst."""
    best_first = np.lexsort((series.seconds, ~series.ok))
    shares = (_FIRST_QUANTILE + np.arange(_RUNS_REPLAYED) * _GOLDEN + offset * math.sqrt(2)) % 1
    outcomes = np.select([series.ok, series.failed], ["ok", "failed"], "timed out")
    return [
        (float(series.seconds[row]) * scale, str(outcomes[row]))
        for row in best_first[(shares * len(best_first)).astype(int)]
    ]
