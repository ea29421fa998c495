"""The figures that an award only shows, for which a coarse grid of times will do."""

from bisect import bisect_right
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from hedgebid_broker.protocol.messages import BestSingle
from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.auction.problem import TIME_TOLERANCE
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.service.dispatch.pricing.lineups import Lineup

# Fractions of the horizon, 7% apart: a result may come far sooner than its deadline.
_MOMENTS = np.append(0, np.geomspace(1e-6, 1, 200))
# From the chances of no result at those moments: the chance of one, and that times its mean time.
_MIDDLES = (_MOMENTS[:-1] + _MOMENTS[1:]) / 2
_READINGS = np.diff([np.ones_like(_MIDDLES), _MIDDLES], prepend=0, append=0)
_LEAST_CHANCE = 1e-12


def expected_time(lineup: Lineup, starts: Mapping[str, float]) -> float | None:
    """The mean seconds until a plan's result, given that one comes."""
    if not starts:
        return None
    horizon, classes = lineup.terms.horizon, lineup.classes or (1.0,)
    waiting: list[Floats | float] = list(classes)
    for name, _, duration, _ in lineup.entrants:
        if (start := starts.get(name)) is None:
            continue
        rows = _survivals(duration, horizon, start) if start else _from_zero(duration, horizon)
        waiting = [each * rows[z % len(rows)] for z, each in enumerate(waiting)]
    chance, time = _READINGS.dot(sum(waiting[1:], waiting[0])).tolist()
    return float(horizon * time / chance) if chance > _LEAST_CHANCE else None


def best_single(lineup: Lineup, costs: Mapping[str, float]) -> BestSingle | None:
    """The best provider to hire alone, at these planning costs."""
    if lineup.max_hires == 0:
        return None
    (value, horizon, curve), classes = lineup.terms, lineup.classes or (1.0,)
    losses = None
    if curve:
        at, shares = zip((0.0, 1.0), *curve, strict=True)
        left = np.interp(_MOMENTS * horizon, at, shares)
        # No result by each time forgoes the share that is lost between it and the next.
        losses = left - np.append(left[1:], 0)
    best, most = None, 0.0
    for name, _, duration, _ in lineup.entrants:
        if value - costs[name] <= most:
            continue
        rows = _from_zero(duration, horizon)
        waiting = rows[0] if len(rows) == 1 else np.dot(classes, rows) / sum(classes)
        chance = 1 - waiting.item(-1)
        share = chance if losses is None else 1 - float(waiting.dot(losses))
        if (surplus := value * share - costs[name]) > most:
            best, most = (name, chance), surplus
    return best and BestSingle(provider=best[0], success_probability=best[1], virtual_surplus=most)


def _survivals(
    duration: Duration | tuple[Duration, ...], horizon: float, start: float = 0
) -> list[Floats]:
    """For each class, or one for all: the chance of no result by each of the `_MOMENTS`."""
    lags = _MOMENTS * horizon - (start - TIME_TOLERANCE * horizon)
    parts = duration if isinstance(duration, tuple) else (duration,)
    rows = [part.survival(lags) for part in parts]
    begun = bisect_right(_MOMENTS, start / horizon) if start else 1
    for row in rows:
        row[:begun] = 1
    return rows


_from_zero = lru_cache(maxsize=256)(_survivals)
