"""What any given plan leads to, computed from the durations themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .fields import Floats
from .market import Market
from .problem import TIME_TOLERANCE


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    success_probability: float
    hire_probabilities: dict[str, float]


def score(market: Market, starts: Mapping[str, float]) -> Score:
    """Score a plan, given as a start for each provider in it. It may come from another market."""
    waiting = still_waiting(market, starts, np.array([*starts.values(), market.deadline]))
    return Score(
        success_probability=1 - float(waiting[-1]),
        hire_probabilities=dict(zip(starts, waiting[:-1].tolist(), strict=True)),
    )


def still_waiting(market: Market, starts: Mapping[str, float], times: Floats) -> Floats:
    """The probability that no result has arrived by each time."""
    weights = np.array(market.classes or (1.0,))
    durations = {bidder.id: bidder.duration for bidder in market.providers}
    waiting = np.ones((len(weights), len(times)))
    for provider, start in starts.items():
        if provider not in durations:
            raise ValueError(f"the market has no provider {provider!r}")
        each = durations[provider]
        lags = times - start + TIME_TOLERANCE * market.deadline
        survival = [one.survival(lags) for one in (each if isinstance(each, Sequence) else [each])]
        waiting *= np.where(times > start, survival, 1)
    return np.asarray(weights @ waiting / weights.sum())
