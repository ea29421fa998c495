"""Giving one provider the benefit of the doubt, on a few tasks.

Only its duration changes, and no bid is read, so the auction stays truthful. The planner is told
that the provider is all but sure to finish by some time. It then hires it first, if its bid is low
enough that this would pay, and backs it up at that time. A curve that was merely fast would make
it a late backup, which is seldom hired and so never put to the test.
"""

import random
from collections.abc import Mapping

import numpy as np

from hedgebid_marketplace.learning.estimates import Estimate, Estimates
from hedgebid_marketplace.learning.history import CENSORED, OK, Floats, Runs

RATE = 0.12
"""The largest share of tasks on which a provider with few recent runs is given a trial."""
FOLLOW_UP_RATE, FOLLOW_UP_RUNS = 0.5, 40
"""The further share while a trial has not missed, and the most runs that it lasts."""
MEMORY, MEMORY_PER_PROVIDER = 20, 5
"""In tasks: how soon a run stops counting as recent (its half-life)."""
FIRST_TASKS = 10
"""On these, declared durations are followed."""
DOUBT = 1e-3
"""The chance of no result that is left, so that a backup is planned."""


def explore(
    estimates: Estimates, candidates: Mapping[str, Estimate], horizon: float, seed: int
) -> tuple[str, Floats] | None:
    """The provider to be hopeful about on this task, if any, and its curves."""
    chance = random.Random(seed)
    trial = _choose(estimates, candidates, chance)
    if trial is None:
        return None
    name, needed = trial
    times = estimates.grid.times
    if needed is None:
        # Any time that the best of the others can spare is free; more is a gamble.
        spare = 1 - _time_needed(estimates, candidates, horizon) / horizon
        needed = horizon * chance.uniform(min(max(spare, 0.1), 0.5), 0.7)
    by = min(needed, 0.9 * horizon)
    hope = np.interp(times, (0.8 * by, by), (1, DOUBT))
    return name, np.minimum(candidates[name].curves, hope)


def _choose(
    estimates: Estimates, candidates: Mapping[str, Estimate], chance: random.Random
) -> tuple[str, float | None] | None:
    """Who is tried, and how long it has needed if the trial is under way."""
    history, names = estimates.model.history, sorted(candidates)
    if not len(history.runs) or not names:
        return None
    # While nobody is worth hiring, nothing is learned. The wait grows with what is already known.
    idle = history.tasks - 1 - int(history.runs.task[-1])
    if idle and (due := [name for name in names if idle * 4 >= len(candidates[name].runs)]):
        return chance.choice(due), None
    draw = chance.random()
    if history.tasks < FIRST_TASKS or draw >= RATE + FOLLOW_UP_RATE:
        return None
    half_life = MEMORY + MEMORY_PER_PROVIDER * len(names)
    if draw < RATE:
        recent = [_telling(candidates[name].runs).task - history.tasks for name in names]
        needs = [(1 + np.exp2(ages / half_life).sum()) ** -2 for ages in recent]
        return (chance.choices(names, needs)[0], None) if draw < RATE * sum(needs) else None
    chance.shuffle(names)
    for name in names:
        runs = candidates[name].runs
        active = len(runs) and history.tasks - runs.task[-1] < half_life / 2
        if active and (needed := _trial(runs, absence=half_life / 4)):
            return name, needed
    return None


def _time_needed(estimates: Estimates, candidates: Mapping[str, Estimate], horizon: float) -> float:
    """When nearly all the results that the best providers give by the horizon have come."""
    best = np.min([estimates.model.shares @ each.curves for each in candidates.values()], axis=0)
    done = 1 - best[estimates.grid.times <= horizon]
    return float(estimates.grid.times[np.argmax(done >= 0.97 * done[-1])])


def _telling(runs: Runs) -> Runs:
    """The newest runs, without those of a backup that was stopped, which say little."""
    runs = runs[-100:]
    return runs[(runs.backup == 0) | (runs.outcome != CENSORED)]


def _trial(runs: Runs, absence: float) -> float | None:
    """If the provider has not missed since it came back from an absence, the time that it needs."""
    runs = _telling(runs)
    missed = np.flatnonzero(runs.outcome != OK)
    first = int(missed[-1]) + 1 if len(missed) else 0
    if not 0 < len(runs) - first < FOLLOW_UP_RUNS:
        return None
    if first and np.diff(runs.task[first - 1 :]).max() < absence:
        return None
    return 1.25 * float(runs.seconds[first:].max())
