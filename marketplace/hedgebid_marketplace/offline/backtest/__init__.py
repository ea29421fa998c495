"""What each way of hiring would have earned on recorded durations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hedgebid_marketplace.offline.backtest.policies import Terms
from hedgebid_marketplace.offline.backtest.protocols import Costs, in_time_order, on_halves
from hedgebid_marketplace.offline.backtest.report import PolicyResult, summarise
from hedgebid_marketplace.offline.backtest.trace import Trace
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
    markets: int
    providers: tuple[str, ...]
    paired: bool
    policies: dict[str, PolicyResult]
    notes: tuple[str, ...]


def backtest(
    measurements: Measurements,
    *,
    value: float,
    deadline: float,
    markets: int | None = None,
    max_cost: float = 1.0,
    prices: Mapping[str, float] | None = None,
    live: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Backtest:
    """Compare the policies on the same draws. Equal input gives equal output."""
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
    terms, costs = Terms(value, deadline), Costs(max_cost, _by_id(prices or {}, measurements))
    if live:
        total = min(markets or LIVE_TASKS, trace.length)
        rounds = in_time_order(trace, terms, costs, tasks=total, seed=seed)
    else:
        total = markets or MARKETS
        rounds = on_halves(trace, terms, costs, markets=total, seed=seed)
    played = []
    for each in rounds:
        played.append(each)
        progress(len(played), total)
    return Backtest(
        markets=total,
        providers=tuple(trace.columns),
        paired=trace.paired,
        policies=summarise(played, value, LIVE_BATCHES if live else None),
        notes=_notes(measurements, trace, deadline, costs),
    )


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


def _notes(
    measurements: Measurements, trace: Trace, deadline: float, costs: Costs
) -> tuple[str, ...]:
    everyone, notes = measurements.providers, []
    if left_out := [name for name in everyone if name not in trace.columns]:
        notes.append(f"Left out, with a single row: {_listed(left_out)}.")
    if thin := [name for name, column in trace.columns.items() if len(column) < FEW_ROWS]:
        notes.append(f"Fewer than {FEW_ROWS} rows, so the figures are rough: {_listed(thin)}.")
    if early := sum(int((s.timed_out & (s.seconds < deadline)).sum()) for s in everyone.values()):
        notes.append(f"Rows that timed out before the deadline count as failures: {early:,}.")
    if costs.prices and (drawn := [name for name in trace.columns if name not in costs.prices]):
        notes.append(f"No price, so costs are drawn up to {costs.highest:g}: {_listed(drawn)}.")
    if len(trace.columns) == 1:
        notes.append("There is one provider, so no policy can hire a backup.")
    elif not trace.paired:
        notes.append(
            "The rows are not paired by instance, so providers are replayed as independent. "
            "If they are slow on the same tasks, backups gain less than is shown."
        )
    return tuple(notes)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
