"""A provider's record as people read it: its own runs, with no prior and no exploration."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hedgebid_marketplace.auction import Discrete, Duration
from hedgebid_marketplace.learning.history import (
    CENSORED,
    FAILED,
    OK,
    OUTCOMES,
    Floats,
    Ints,
    recency,
)
from hedgebid_marketplace.learning.model import SkillModel
from hedgebid_marketplace.learning.records import RunRecord

MAX_POINTS = 200


@dataclass(frozen=True, slots=True)
class Summary:
    """The runs that are still in use, and the curve that they give."""

    ok: int
    failed: int
    censored: int
    suspensions: int
    median: float | None
    """Seconds until half of all hires have a result; None if the runs do not show that."""
    times: tuple[float, ...]
    survival: tuple[float, ...]
    """P(no result yet) from each of ``times`` on. The last time is that of the longest run."""


def summarise(provider: str, models: Iterable[SkillModel], suspensions: int) -> Summary:
    seconds, outcomes = [np.empty(0)], [np.empty(0, np.intp)]
    sizes: list[float] = []
    # Estimated within each hidden class and then averaged, or a backup would look as slow as the
    # hard tasks that it gets.
    parts: list[tuple[Floats, Floats]] = []
    for model in models:
        runs = model.history.runs[model.history.places(provider)]
        if not len(runs):
            continue
        seconds.append(runs.seconds)
        outcomes.append(runs.outcome)
        weights = model.membership(runs) * recency(len(runs))[:, None]
        for share, column in zip(model.shares, weights.T, strict=True):
            parts.append(_results(runs.seconds, runs.outcome, column))
            sizes.append(len(runs) * share * min(column.sum(), 1))
    counts = np.bincount(np.concatenate(outcomes), minlength=3)
    if not parts:
        return Summary(0, 0, 0, suspensions, None, (), ())
    times = np.concatenate([part[0] for part in parts])
    chances = np.concatenate([part[1] * size for part, size in zip(parts, sizes, strict=True)])
    times, chances = _thinned(times, chances / sum(sizes))
    survival = np.maximum(1 - np.cumsum(chances), 0)
    halfway = times[survival <= 0.5 + 1e-9]
    return Summary(
        ok=int(counts[OK]),
        failed=int(counts[FAILED]),
        censored=int(counts[CENSORED]),
        suspensions=suspensions,
        median=float(halfway[0]) if len(halfway) else None,
        times=(0.0, *times.tolist(), float(np.concatenate(seconds).max())),
        survival=(1.0, *survival.tolist(), float(survival.min(initial=1))),
    )


def fit_duration(runs: Iterable[RunRecord]) -> Duration:
    """The distribution that one provider's runs show, in at most 200 points.

    Failures, and whatever was still running when the last run was stopped, never finish.
    """
    rows = np.array([(run.seconds, OUTCOMES[run.outcome]) for run in runs]).reshape(-1, 2)
    if not len(rows):
        raise ValueError("a duration needs at least one run")
    return fit_columns(rows[:, 0], rows[:, 1].astype(np.intp))


def fit_columns(seconds: Floats, outcomes: Ints, max_points: int = MAX_POINTS) -> Duration:
    times, chances = _thinned(*_results(seconds, outcomes, np.ones(len(seconds))), max_points)
    if not len(times):
        return Discrete(times=(float(seconds.max()),), probabilities=(0.0,))
    chances /= max(1.0, chances.sum() * (1 + 1e-15))
    return Discrete(times=tuple(times.tolist()), probabilities=tuple(chances.tolist()))


def _results(seconds: Floats, outcomes: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """The times of results, and the chance of each (Aalen-Johansen)."""
    times, step = np.unique(seconds, return_inverse=True)
    at_risk = np.cumsum(np.bincount(step, weights)[::-1])[::-1] + 1e-300
    succeeds = np.bincount(step, weights * (outcomes == OK)) / at_risk
    fails = np.bincount(step, weights * (outcomes == FAILED)) / at_risk
    running = np.append(1, np.cumprod(np.maximum(1 - succeeds - fails, 0))[:-1])
    return times[succeeds > 0], (succeeds * running)[succeeds > 0]


def _thinned(times: Floats, chances: Floats, points: int = MAX_POINTS) -> tuple[Floats, Floats]:
    """Merge neighbours into the later one, so that the curve is exact at every point kept."""
    times, step = np.unique(times, return_inverse=True)
    done = np.cumsum(np.bincount(step, chances))
    if len(times) > points:
        # Closer together at both ends, where a hedge is decided.
        levels = done[-1] * np.sin(np.linspace(0, np.pi / 2, points)) ** 2
        kept = np.unique(np.searchsorted(done, levels).clip(max=len(times) - 1))
        times, done = times[kept], done[kept]
    return times, np.diff(done, prepend=0.0)
