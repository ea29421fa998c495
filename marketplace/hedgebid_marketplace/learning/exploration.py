"""Giving one provider the benefit of the doubt, on a few tasks.

Only its duration changes, and no bid is read, so the auction stays truthful. The planner is told
that the provider is all but sure to finish by some time. It then hires it first, if its bid is low
enough that this would pay, and backs it up at that time. A curve that was merely fast would make
it a late backup, which is seldom hired and so never put to the test.
"""

import random
from collections.abc import Mapping, Set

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
LONGEST_IDLE = 30.0
"""In seconds. If nobody has been worth hiring for so long, someone is tried."""

_Trial = tuple[str, float | None]
"""Who is tried, and how long it has needed if the trial is under way."""


def explore(
    estimates: Estimates,
    candidates: Mapping[str, Estimate],
    horizon: float,
    seed: int,
    passed_over: Set[str],
    now: float | None,
    slowed: bool,
) -> tuple[float, tuple[str, Floats] | None]:
    """The `Forecast.trial_rate`, and the provider to be hopeful about, if any, with its curves.

    The providers that are `passed_over` get no trial by chance. If everyone is `slowed`, only
    trials can show that it is over, so they are not held to the budget.
    """
    model, times, chance = estimates.model, estimates.grid.times, random.Random(seed)
    if not len(model.history.runs) or not candidates:
        return 0.0, None
    at_horizon = times.searchsorted(horizon).clip(max=len(times) - 1)
    best = np.min([each.curves[:, at_horizon] for each in candidates.values()], axis=0)
    idle = _idle_tasks(model.history) > 0
    trial: _Trial | None = None
    if now is not None and idle and model.shares @ best > 0.5:
        rate = 1.0  # The clock decides, so no plan may be reused.
        if now - model.history.last_hired >= LONGEST_IDLE:
            model.history.last_hired = now
            model.exploration_budget = max(model.exploration_budget, 0) + 1
            trial = chance.choice(sorted(candidates)), None
    else:
        rate = 0.0
    if trial is None and (model.exploration_budget > 0 or slowed):
        usual_rate, trial = _choose(estimates, candidates, passed_over, draw(seed), chance)
        rate = max(rate, usual_rate)
    if trial is None:
        return rate, None
    name, needed = trial
    if needed is None:
        # Any time that the best of the others can spare is free; more is a gamble.
        spare = 1 - _time_needed(estimates, candidates, horizon) / horizon
        needed = horizon * chance.uniform(min(max(spare, 0.1), 0.5), 0.7)
    by = min(needed, 0.9 * horizon)
    # On tasks that defeat everyone, it is only hoped to do as well as two tries of the best.
    doubt = np.maximum(best[:, None] ** 2 * (not idle), DOUBT)
    believed = candidates[name].curves
    hoped = np.minimum(believed, doubt + (1 - doubt) * np.interp(times, (0.8 * by, by), (1, 0)))
    model.note_trial(name, 0 if slowed else float((model.shares @ (believed - hoped)).max()))
    return rate, (name, hoped)


def draw(seed: int) -> float:
    """A task's number from 0 to 1, which is below the trial rate if it may have a trial."""
    return seed * 0x9E3779B1 % 2**32 / 2**32


def _idle_tasks(history: History) -> int:
    """For how many tasks nobody has been hired."""
    return history.tasks - 1 - int(history.runs.task[-1])


def _choose(
    estimates: Estimates,
    candidates: Mapping[str, Estimate],
    passed_over: Set[str],
    drawn: float,
    chance: random.Random,
) -> tuple[float, _Trial | None]:
    history, names = estimates.model.history, sorted(candidates)
    # While nobody is worth hiring, nothing is learned. The wait grows with what is already known.
    idle = _idle_tasks(history)
    if idle and (due := [name for name in names if idle * 4 >= candidates[name].recent.runs]):
        return 1.0, (chance.choice(due), None)
    if history.tasks < FIRST_TASKS:
        return 0.0, None
    half_life = MEMORY + MEMORY_PER_PROVIDER * len(names)
    open_to = [name for name in names if name not in passed_over]
    recent = [candidates[name].recent.recent_runs(history.tasks, half_life) for name in open_to]
    needs = [(1 + runs) ** -2 for runs in recent]
    rate = RATE * min(sum(needs), 1)
    if drawn < rate:
        return rate, (chance.choices(open_to, needs)[0], None)
    trials = _under_way(estimates, candidates, half_life)
    if trials:
        return 1.0, chance.choice(sorted(trials.items()))
    if history.tasks - estimates.model.last_slowdown < SUCCESSION_TASKS:
        # Otherwise a slowed leader stays, only because its rivals are less well known.
        return 1.0, (min(names, key=lambda name: candidates[name].median), None)
    return rate, None


def _under_way(
    estimates: Estimates, candidates: Mapping[str, Estimate], half_life: float
) -> dict[str, float]:
    """Who has earned another run, and the time that each needs."""
    model, trials = estimates.model, {}
    fastest = min(each.median for each in candidates.values())
    for name, estimate in candidates.items():
        recent = estimate.recent
        if model.history.tasks - recent.last_led >= half_life / 2:
            continue
        most = FASTEST_TRIAL_RUNS if min(recent.pace, estimate.median) <= fastest else TRIAL_RUNS
        on_trial = 0 < recent.streak < most and recent.absence >= half_life / 4
        in_doubt = name in model.improving or 0 < recent.stumbles < SECOND_CHANCES
        if on_trial or (in_doubt and recent.slowest):
            trials[name] = MARGIN * recent.slowest
    return trials


def _time_needed(estimates: Estimates, candidates: Mapping[str, Estimate], horizon: float) -> float:
    """When nearly all the results that the best providers give by the horizon have come."""
    best = np.min([each.overall for each in candidates.values()], axis=0)
    done = 1 - best[estimates.grid.times <= horizon]
    return float(estimates.grid.times[np.argmax(done >= 0.97 * done[-1])])
