"""Giving one provider the benefit of the doubt, on a few tasks.

Only its duration changes, and no bid is read, so the auction stays truthful. The planner is told
that the provider is all but sure to finish by some time. It then hires it first, if its bid is low
enough that this would pay, and backs it up at that time. A curve that was merely fast would make
it a late backup, which is seldom hired and so never put to the test.
"""

import math
import random
from bisect import bisect_left
from collections.abc import Mapping, Set
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

import numpy as np

from hedgebid_marketplace.learning.estimates import CurveEstimate, Estimates
from hedgebid_marketplace.learning.history import ClassHistory, Floats

RATE = 0.12
"""The largest share of tasks on which a provider with few recent runs is given a trial."""
TRIAL_RUNS, FASTEST_TRIAL_RUNS = 8, 100
"""A trial goes on until it misses, or for this many runs: more if nobody else is as fast."""
SECOND_CHANCES = 5
"""After a long streak it is tried up to this many misses, which tell a slowdown from bad luck."""
MEMORY, MEMORY_PER_PROVIDER = 20, 5
"""In tasks: how soon a run stops counting as recent (its half-life)."""
SUCCESSION_TASKS = 3
"""After a slowdown, the fastest of the others is tried on this many."""
FIRST_TASKS = 10
"""On these, declared durations are followed."""
DOUBT = 1e-4
"""The least chance of no result that is left, so that a backup is planned."""
MARGIN = 1.25
"""A provider on trial is backed up at this multiple of its slowest recent result."""
LONGEST_IDLE = 30.0
"""In seconds. If nobody has been worth hiring for so long, someone is tried."""
NO_TIME, STUCK_TASKS = 0.01, 20
"""A task with fewer seconds left tries nobody, unless work is that quick. One with less than a
provider needed last time tries it only after so many tasks without a hire."""
LASTING_HOPE = 0.2
SEARCH_TASKS, HURRIED_RATE = 200, 0.04
"""Where waiting costs, the trial rate falls from 1 to the second over the first so many tasks."""
OPTIMISM = 0.8
"""There, the chance of an early result that is added for a provider with no runs."""
STEADY_OPTIMISM = 0.4
"""The same for everyone on every task, so that a close rival's bad luck does not stay unseen."""
FAVOUR_FROM = 4
WELL_TRIED = 100
HURRIED_MEMORY = 1000
"""In tasks: the half-life of a run there, unless the provider has been faster before."""


@dataclass(frozen=True, slots=True)
class Occasion:
    """What exploration may know of a task. It holds no bid."""

    horizon: float
    seed: int
    passed_over: Set[str] = frozenset()
    """These get no trial by chance."""
    leader: str | None = None
    """It is hired first anyway, so its trial need not go on."""
    now: float | None = None
    hurried: bool = False
    """The value falls with time, so a trial looks for a faster provider, not only a sure one."""
    slowed: bool = False
    """Everyone is slow. Only trials can show that it is over, so they are not held to a budget."""


class Trial(NamedTuple):
    """The provider to be hopeful about."""

    name: str
    curves: Floats
    lasts: bool = False
    """Whether it is under way and costs little, so that its plan may serve further tasks."""


_Choice = tuple[float, str | None, float | None]
"""The trial rate, who is tried, and how long it has needed if its trial is under way."""


def explore(
    estimates: Estimates, candidates: Mapping[str, CurveEstimate], occasion: Occasion
) -> tuple[float, Trial | None]:
    """The `Forecast.trial_rate`, and this task's trial, if it has one."""
    model, times, horizon = estimates.model, estimates.grid.times, occasion.horizon
    if not len(model.history.runs) or horizon < min(NO_TIME, model.snapshot.shortest / 10):
        return 0.0, None
    if _idle_tasks(model.history) < STUCK_TASKS:
        candidates = {
            name: each
            for name, each in candidates.items()
            if not (each.recent.streak and horizon < each.recent.pace)
        }
    if not candidates:
        return 0.0, None
    chance, idle = random.Random(occasion.seed), _idle_tasks(model.history) > 0
    at_horizon = min(bisect_left(times, horizon), len(times) - 1)
    misses = zip(*[c.curves[:, at_horizon].tolist() for c in candidates.values()], strict=True)
    best: list[float] = list(map(min, misses))
    hopeless = sum(map(mul, model.shares.tolist(), best)) > 0.5
    if occasion.hurried and not idle and not hopeless:
        return _search(estimates, candidates, occasion, chance)
    rate, name, needed = 0.0, None, None
    if model.exploration_budget > 0 or occasion.slowed:
        rate, name, needed = _choose(estimates, candidates, occasion, chance)
    if occasion.now is not None and idle and hopeless:
        rate = 1.0  # The clock decides, so no plan may be reused.
        if name is None and occasion.now - model.history.last_hired >= LONGEST_IDLE:
            model.history.last_hired = occasion.now
            # Enough for the trial to go on, should it deliver.
            model.exploration_budget = max(model.exploration_budget, 0) + 1
            name = chance.choice(sorted(candidates))
    if name is None:
        return rate, None
    under_way = needed is not None
    if needed is None:
        # Any time that the best of the others can spare is free; more is a gamble.
        spare = 1 - _time_needed(estimates, candidates, horizon) / horizon
        needed = horizon * chance.uniform(min(max(spare, 0.1), 0.5), 0.7)
    by = min(needed, 0.9 * horizon)
    # On tasks that defeat everyone, it is only hoped to do as well as two tries of the best.
    doubt = np.array([[DOUBT if idle or occasion.slowed else max(b * b, DOUBT)] for b in best])
    believed = candidates[name].curves
    hoped = np.minimum(believed, doubt + (1 - doubt) * np.interp(times, (0.8 * by, by), (1, 0)))
    hope = 0 if occasion.slowed else float((model.shares @ (believed - hoped)).max())
    model.note_trial(name, hope)
    return rate, Trial(name, hoped, under_way and 0 < hope < LASTING_HOPE)


def favoured(estimates: Estimates, candidates: Mapping[str, CurveEstimate]) -> dict[str, Floats]:
    """Where waiting costs: everyone's curves, made better by about half a standard error.

    The leader's runs use up its share. So a rival that is nearly as good takes turns with it, first
    or as a backup, until the difference is clear.
    """
    fastest = min((each.median for each in candidates.values()), default=math.inf)
    if len(candidates) < 2 or fastest == math.inf:
        return {}
    early = np.interp(estimates.grid.times, (0, fastest / 2), (0, STEADY_OPTIMISM))
    return {
        name: each.curves * (1 - early / math.sqrt(FAVOUR_FROM + each.recent.telling_runs))
        for name, each in candidates.items()
    }


def draw(seed: int) -> float:
    """A task's number from 0 to 1, which is below the trial rate if it may have a trial."""
    return seed * 0x9E3779B1 % 2**32 / 2**32


def _search(
    estimates: Estimates,
    candidates: Mapping[str, CurveEstimate],
    occasion: Occasion,
    chance: random.Random,
) -> tuple[float, Trial | None]:
    """Adds a chance of an early result, which shrinks as a standard error does.

    The rest of the curve keeps its shape, so the provider is backed up when it would be anyway.
    """
    model, times = estimates.model, estimates.grid.times
    tasks = model.history.tasks
    fastest = min(each.median for each in candidates.values())
    if tasks < FIRST_TASKS or len(candidates) < 2 or fastest == math.inf:
        return 0.0, None
    short_memory = MEMORY + MEMORY_PER_PROVIDER * len(candidates)
    hopes = {}
    for name, estimate in sorted(candidates.items()):
        slowed = name in model.slowed
        if slowed or name not in occasion.passed_over:
            runs = estimate.recent.recent_runs(tasks, short_memory if slowed else HURRIED_MEMORY)
            if runs < WELL_TRIED:
                hopes[name] = OPTIMISM / math.sqrt(1 + runs)
    hopes |= dict.fromkeys(sorted(model.improving & candidates.keys()), OPTIMISM)
    if not hopes:
        return 0.0, None
    since = tasks - max(model.last_slowdown - SEARCH_TASKS * 0.8, 0)
    rate = max(1 - since / SEARCH_TASKS, RATE if model.slowed & hopes.keys() else HURRIED_RATE)
    if model.improving & hopes.keys():
        rate = max(rate, 0.5)
    if draw(occasion.seed) >= rate:
        return rate, None
    name = chance.choices(list(hopes), [hope**2 for hope in hopes.values()])[0]
    early = np.interp(times, (0, fastest / 2), (0, hopes[name]))
    model.note_trial(name, 0)
    return rate, Trial(name, candidates[name].curves * (1 - early))


def _idle_tasks(history: ClassHistory) -> int:
    """For how many tasks nobody has been hired."""
    return history.tasks - 1 - int(history.runs.task[-1])


def _choose(
    estimates: Estimates,
    candidates: Mapping[str, CurveEstimate],
    occasion: Occasion,
    chance: random.Random,
) -> _Choice:
    history, names = estimates.model.history, sorted(candidates)
    # While nobody is worth hiring, nothing is learned. The wait grows with what is already known.
    idle = _idle_tasks(history)
    if idle and (due := [name for name in names if idle * 4 >= candidates[name].recent.runs]):
        return 1.0, chance.choice(due), None
    if history.tasks < FIRST_TASKS:
        return 0.0, None, None
    half_life = MEMORY + MEMORY_PER_PROVIDER * len(names)
    open_to = [name for name in names if name not in occasion.passed_over]
    recent = [candidates[name].recent.recent_runs(history.tasks, half_life) for name in open_to]
    needs = [(1 + runs) ** -2 for runs in recent]
    rate = RATE * min(sum(needs), 1)
    if draw(occasion.seed) < rate:
        return rate, chance.choices(open_to, needs)[0], None
    if history.tasks - estimates.model.last_slowdown < SUCCESSION_TASKS:
        # Otherwise a slowed leader stays, only because its rivals are less well known.
        rivals = [name for name in names if name not in estimates.model.slowed] or names
        return 1.0, min(rivals, key=lambda name: candidates[name].median), None
    if trials := _under_way(estimates, candidates, half_life, occasion.leader):
        return rate, *chance.choice(sorted(trials.items()))
    return rate, None, None


def _under_way(
    estimates: Estimates,
    candidates: Mapping[str, CurveEstimate],
    half_life: float,
    leader: str | None,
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
        if (on_trial and name != leader) or (in_doubt and recent.slowest):
            trials[name] = MARGIN * recent.slowest
    return trials


def _time_needed(
    estimates: Estimates, candidates: Mapping[str, CurveEstimate], horizon: float
) -> float:
    """When nearly all the results that the best providers give by the horizon have come."""
    best = np.min([each.overall for each in candidates.values()], axis=0)
    done = 1 - best[estimates.grid.times <= horizon]
    return float(estimates.grid.times[np.argmax(done >= 0.97 * done[-1])])
