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
from hedgebid_marketplace.learning.history import Floats, History

RATE = 0.12
"""The largest share of tasks on which a provider with few recent runs is given a trial."""
TRIAL_RUNS, FASTEST_TRIAL_RUNS = 8, 100
"""A trial goes on until it misses, or for this many runs: more if nobody else is as fast."""
SECOND_CHANCES = 5
"""After a long streak it is tried up to this many misses, which tell a slowdown from bad luck."""
MEMORY, MEMORY_PER_PROVIDER = 20, 5
"""In tasks: how soon a run stops counting as recent (its half-life)."""
SUCCESSION_TASKS = 3
"""After a slowdown, whoever is now the fastest is tried on this many."""
FIRST_TASKS = 10
"""On these, declared durations are followed."""
DOUBT = 1e-4
"""The least chance of no result that is left, so that a backup is planned."""
MARGIN = 1.25
"""A provider on trial is backed up at this multiple of its slowest recent result."""


def explore(
    estimates: Estimates, candidates: Mapping[str, Estimate], horizon: float, seed: int
) -> tuple[str, Floats] | None:
    """The provider to be hopeful about on this task, if any, and its curves."""
    model, times, chance = estimates.model, estimates.grid.times, random.Random(seed)
    trial = _choose(estimates, candidates, chance) if model.hope_left > 0 else None
    if trial is None:
        return None
    name, needed = trial
    if needed is None:
        # Any time that the best of the others can spare is free; more is a gamble.
        spare = 1 - _time_needed(estimates, candidates, horizon) / horizon
        needed = horizon * chance.uniform(min(max(spare, 0.1), 0.5), 0.7)
    by = min(needed, 0.9 * horizon)
    # On tasks that defeat everyone, it is only hoped to do as well as two tries of the best.
    at_horizon = times.searchsorted(horizon).clip(max=len(times) - 1)
    best = np.min([each.curves[:, at_horizon] for each in candidates.values()], axis=0)
    doubt = np.maximum(best[:, None] ** 2 * (not _idle_tasks(model.history)), DOUBT)
    believed = candidates[name].curves
    hoped = np.minimum(believed, doubt + (1 - doubt) * np.interp(times, (0.8 * by, by), (1, 0)))
    model.note_trial(name, float((model.shares @ (believed - hoped)).max()))
    return name, hoped


def _idle_tasks(history: History) -> int:
    """For how many tasks nobody has been hired."""
    return history.tasks - 1 - int(history.runs.task[-1])


def _choose(
    estimates: Estimates, candidates: Mapping[str, Estimate], chance: random.Random
) -> tuple[str, float | None] | None:
    """Who is tried, and how long it has needed if the trial is under way."""
    history, names = estimates.model.history, sorted(candidates)
    if not len(history.runs) or not names:
        return None
    # While nobody is worth hiring, nothing is learned. The wait grows with what is already known.
    idle = _idle_tasks(history)
    if idle and (due := [name for name in names if idle * 4 >= candidates[name].form.runs]):
        return chance.choice(due), None
    if history.tasks < FIRST_TASKS:
        return None
    half_life = MEMORY + MEMORY_PER_PROVIDER * len(names)
    if (draw := chance.random()) < RATE:
        recent = [candidates[name].form.recent_runs(history.tasks, half_life) for name in names]
        needs = [(1 + runs) ** -2 for runs in recent]
        if draw < RATE * sum(needs):
            return chance.choices(names, needs)[0], None
    trials = _under_way(estimates, candidates, half_life)
    if trials:
        return chance.choice(sorted(trials.items()))
    if history.tasks - estimates.model.last_slowdown < SUCCESSION_TASKS:
        # Otherwise a slowed leader stays, only because its rivals are less well known.
        return min(names, key=lambda name: candidates[name].median), None
    return None


def _under_way(
    estimates: Estimates, candidates: Mapping[str, Estimate], half_life: float
) -> dict[str, float]:
    """Who has earned another run, and the time that each needs."""
    model, trials = estimates.model, {}
    fastest = min(each.median for each in candidates.values())
    for name, estimate in candidates.items():
        form = estimate.form
        if model.history.tasks - form.last_led >= half_life / 2:
            continue
        most = FASTEST_TRIAL_RUNS if min(form.pace, estimate.median) <= fastest else TRIAL_RUNS
        on_trial = 0 < form.streak < most and form.absence >= half_life / 4
        in_doubt = name in model.improving or 0 < form.stumbles < SECOND_CHANCES
        if on_trial or (in_doubt and form.slowest):
            trials[name] = MARGIN * form.slowest
    return trials


def _time_needed(estimates: Estimates, candidates: Mapping[str, Estimate], horizon: float) -> float:
    """When nearly all the results that the best providers give by the horizon have come."""
    best = np.min([each.overall for each in candidates.values()], axis=0)
    done = 1 - best[estimates.grid.times <= horizon]
    return float(estimates.grid.times[np.argmax(done >= 0.97 * done[-1])])
