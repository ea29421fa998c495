"""What any given plan leads to, computed from the durations themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .durations import BaseDuration
from .fields import Floats
from .market import Market
from .problem import TIME_TOLERANCE
from .worth import lost_by_waiting


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    """The figures of one plan in one market."""

    success_probability: float
    """The chance of a result by the deadline."""
    hire_probabilities: dict[str, float]
    expected_value: float
    """What the result is worth on average, given when it comes. No result is worth 0."""


def score(market: Market, starts: Mapping[str, float]) -> Score:
    """Score a plan, which may come from another market.

    Args:
        market: The value, deadline and durations. Bids are not read.
        starts: The start of each provider in the plan.

    Raises:
        ValueError: The market lacks one of the providers.
    """
    waiting = still_waiting(market, starts, np.array([*starts.values(), market.deadline]))
    success = 1 - float(waiting[-1])
    return Score(
        success_probability=success,
        hire_probabilities=dict(zip(starts, waiting[:-1].tolist(), strict=True)),
        expected_value=expected_value(market, starts, success),
    )


def expected_value(market: Market, starts: Mapping[str, float], success: float) -> float:
    """What the result of a plan is worth on average, given its chance of success."""
    worth = market.worth()
    if worth is None or not success:
        return market.value * success
    hires = _hires(market, starts)
    breaks, stepwise = [np.empty(0)], True
    for start, durations in hires:
        for duration in durations:
            if (jumps := duration.jumps()) is None:
                stepwise = False
            else:
                breaks.append(start + jumps)
    lost = lost_by_waiting(
        worth,
        lambda times: _waiting(market, hires, times),
        np.concatenate(breaks),
        None if stepwise else starts.values(),
    )
    return market.value * max(1 - lost - float(worth.shares[-1]) * (1 - success), 0.0)


def still_waiting(market: Market, starts: Mapping[str, float], times: Floats) -> Floats:
    """The probability that no result has arrived by each time."""
    return _waiting(market, _hires(market, starts), times)


_Hires = list[tuple[float, Sequence[BaseDuration]]]


def _hires(market: Market, starts: Mapping[str, float]) -> _Hires:
    durations = {bidder.id: bidder.duration for bidder in market.providers}
    hires: _Hires = []
    for provider, start in starts.items():
        if (each := durations.get(provider)) is None:
            raise ValueError(f"the market has no provider {provider!r}")
        hires.append((start, (each,) if isinstance(each, BaseDuration) else each))
    return hires


def _waiting(market: Market, hires: _Hires, times: Floats) -> Floats:
    weights = np.array(market.classes or (1.0,))
    waiting = np.ones((len(weights), len(times)))
    for start, durations in hires:
        lags = times - (start - TIME_TOLERANCE * market.deadline)
        rows = [duration.survival(lags) for duration in durations]
        np.multiply(waiting, rows if len(rows) > 1 else rows[0], out=waiting, where=times > start)
    return np.asarray(weights @ waiting / weights.sum())
