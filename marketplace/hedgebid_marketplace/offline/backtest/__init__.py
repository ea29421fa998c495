"""What each way of hiring would have earned on recorded durations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from hedgebid_broker.protocol.messages import explain
from hedgebid_marketplace.auction import Market
from hedgebid_marketplace.offline.backtest.costs import KNOWN, PRIVATE, READINGS, Costs
from hedgebid_marketplace.offline.backtest.policies import Goal
from hedgebid_marketplace.offline.backtest.protocols import in_time_order, on_halves
from hedgebid_marketplace.offline.backtest.report import PolicyResult, ReadingTotals
from hedgebid_marketplace.offline.backtest.trace import Column, Trace, some_of
from hedgebid_marketplace.offline.measurements import Measurements

__all__ = ["Backtest", "BacktestError", "PolicyResult", "backtest"]

MARKETS, LIVE_TASKS, MAX_MARKETS = 300, 1000, 100_000
MAX_PROVIDERS = 100
SMALLEST, LARGEST = 1e-9, 1e12
FEW_ROWS = 30
LIVE_BATCHES = 20


class BacktestError(ValueError):
    """The measurements or the settings do not allow a backtest."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Backtest:
    """Each policy's figures, on two readings of what a hire costs."""

    markets: int
    providers: tuple[str, ...]
    paired: bool
    known_prices: dict[str, PolicyResult]
    """Every hire is paid its cost. hedgebid is `posted`."""
    policies: dict[str, PolicyResult]
    """Costs are private, so every policy pays what a truthful auction would. hedgebid is `wgpa`."""
    notes: tuple[str, ...]


def backtest(
    measurements: Measurements,
    *,
    value: float,
    deadline: float,
    delay_cost: float | None = None,
    value_curve: Sequence[Sequence[float]] | None = None,
    markets: int | None = None,
    max_cost: float = 1.0,
    prices: Mapping[str, float] | None = None,
    live: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Backtest:
    """Compare the policies on the same draws. Equal input gives equal output.

    Args:
        measurements: The runs, with their costs if the files have them.
        value: What a result by the deadline is worth.
        deadline: In seconds.
        delay_cost: The value that is lost for each second of waiting.
        value_curve: Pairs of seconds and the share of `value` that a result then has.
        markets: How many to draw, or with `live` how many tasks to replay.
        max_cost: A provider with no price and no recorded cost draws a cost from 0 to this.
        prices: What a hire of a provider costs on both readings.
        live: Replay in time order, so that hedgebid learns only from its own hires.
        seed: Chooses the halves and the drawn costs.
        progress: Gets the number of markets done, and the total.

    Raises:
        BacktestError: An argument is out of range, or there are too few rows.
    """
    for name, number in (("value", value), ("deadline", deadline), ("highest cost", max_cost)):
        if not SMALLEST <= number <= LARGEST:
            raise BacktestError(
                f"the {name} must be from {SMALLEST:g} to {LARGEST:g}, not {number}"
            )
    if markets is not None and not 1 <= markets <= MAX_MARKETS:
        raise BacktestError(f"the number of markets must be from 1 to {MAX_MARKETS:,}")
    if seed < 0:
        raise BacktestError("the seed must be 0 or more")
    trace = Trace.of(measurements, deadline)
    if not trace.columns:
        raise BacktestError("no provider has the two rows that a backtest needs: measure more")
    if len(trace.columns) > MAX_PROVIDERS:
        raise BacktestError(
            f"there are {len(trace.columns):,} providers, and the limit is {MAX_PROVIDERS}: "
            "keep the rows of those that you could hire"
        )
    goal = _goal(value, deadline, delay_cost, value_curve)
    costs = Costs(max_cost, _by_id(prices or {}, measurements))
    if live:
        total = min(markets or LIVE_TASKS, trace.length)
        rounds = in_time_order(trace, goal, costs, tasks=total, seed=seed)
    else:
        total = markets or MARKETS
        rounds = on_halves(trace, goal, costs, markets=total, seed=seed)
    totals = {reading: ReadingTotals(goal) for reading in READINGS}
    for done, each in enumerate(rounds, 1):
        for reading, played in each.items():
            totals[reading].add(played)
        progress(done, total)
    batches = LIVE_BATCHES if live else None
    return Backtest(
        markets=total,
        providers=tuple(trace.columns),
        paired=trace.paired,
        known_prices=totals[KNOWN].results(KNOWN.mechanism, batches),
        policies=totals[PRIVATE].results(PRIVATE.mechanism, batches),
        notes=(*_notes_on_rows(measurements, trace, deadline), *costs.notes(trace)),
    )


def _goal(value: float, deadline: float, delay_cost: float | None, value_curve: object) -> Goal:
    terms = {"delay_cost": delay_cost, "value_curve": value_curve}
    try:
        market = Market.model_validate(
            {"value": value, "deadline": deadline, "providers": []} | terms
        )
    except ValidationError as error:
        raise BacktestError(explain(error)) from None
    return Goal(value, deadline, market.delay_cost, market.value_curve)


def _by_id(prices: Mapping[str, float], measurements: Measurements) -> dict[str, float]:
    ids = {series.label: name for name, series in measurements.providers.items()}
    ids |= {name: name for name in measurements.providers}
    for name, price in prices.items():
        if name not in ids:
            known = ", ".join(measurements.providers)
            raise BacktestError(f"there is a price for {name!r}, but the providers are {known}")
        if price != 0 and not SMALLEST <= price <= LARGEST:
            raise BacktestError(
                f"the price of {name!r} must be 0, or from {SMALLEST:g} to {LARGEST:g}, not {price}"
            )
    return {ids[name]: float(price) for name, price in prices.items()}


def _notes_on_rows(measurements: Measurements, trace: Trace, deadline: float) -> list[str]:
    everyone, notes = measurements.providers, []
    if left_out := [name for name in everyone if name not in trace.columns]:
        notes.append(f"Left out, with a single row: {some_of(left_out)}.")
    if thin := [name for name, column in trace.columns.items() if len(column) < FEW_ROWS]:
        notes.append(f"Fewer than {FEW_ROWS} rows, so the figures are rough: {some_of(thin)}.")
    if early := sum(int((s.timed_out & (s.seconds < deadline)).sum()) for s in everyone.values()):
        notes.append(f"Rows that timed out before the deadline count as failures: {early:,}.")
    if level := [name for name, column in trace.columns.items() if _has_one_duration(column)]:
        notes.append(
            f"Every row has the same duration for {some_of(level)}. If it is an average, "
            "the times and the timing of backups are better than real runs would allow."
        )
    if len(trace.columns) == 1:
        notes.append("There is one provider, so no policy can hire a backup.")
    elif not trace.paired:
        notes.append(
            "The rows are not paired by instance, so providers are replayed as independent. "
            "If they are slow on the same tasks, backups gain less than is shown."
        )
    return notes


def _has_one_duration(column: Column) -> bool:
    return len(column) >= FEW_ROWS and column.seconds.min() == column.seconds.max()
