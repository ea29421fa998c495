"""Giving one provider the benefit of the doubt, on a few tasks.

Only its duration changes, and no bid is read, so the auction stays truthful. The planner then
tries it if it is cheap enough to be worth a try, and backs it up as usual.
"""

import random
from collections.abc import Mapping

import numpy as np

from hedgebid_marketplace.learning.estimates import Estimate, Estimates
from hedgebid_marketplace.learning.history import OK, Floats
from hedgebid_marketplace.learning.survival import broad_prior, posterior, tally

RATE = 0.15
"""The share of tasks on which a provider with few recent runs is doubted."""
FOLLOW_UP_RATE = 0.4
"""The further share, while a provider's last run was better than its estimate."""
FOLLOW_UP_RUNS = 12
MEMORY, MEMORY_PER_PROVIDER = 20, 5
"""In tasks: the half-life of the runs that a doubted provider is judged on."""
HOPEFUL_RUNS = 2.0


def explore(
    estimates: Estimates, candidates: Mapping[str, Estimate], seed: int
) -> tuple[str, Floats] | None:
    """The provider to be hopeful about on this task, if any, and its curves."""
    history = estimates.model.history
    if not len(history.runs) or not candidates:
        return None
    # While nobody is worth hiring, trying again risks little and is the only way to learn.
    idle = history.tasks - 1 - int(history.runs.task[-1])
    chance = random.Random(seed)
    draw = chance.random()
    if not idle and draw >= RATE + FOLLOW_UP_RATE:
        return None
    half_life = (MEMORY + MEMORY_PER_PROVIDER * len(candidates)) / (1 + idle) ** 2
    names = sorted(candidates)

    def weights(name: str) -> Floats:
        return np.exp2((candidates[name].runs.task[-100:] - history.tasks) / half_life)

    if idle or draw < RATE:
        needs = [1 / (1 + weights(name).sum()) for name in names]
        if not idle and draw >= RATE * sum(needs):
            return None
        name = chance.choices(names, needs)[0]
    else:
        rising = [
            name
            for name in names
            if _beat_its_estimate(candidates[name], estimates, history.tasks - half_life / 2)
            and weights(name).sum() < FOLLOW_UP_RUNS
        ]
        if not rising:
            return None
        name = chance.choice(rising)

    best = np.min([estimate.curves for estimate in candidates.values()], axis=0)
    hope = best**2  # Like the better of two tries by the best.
    if idle or len(best) == 1:
        hope = np.minimum(hope, broad_prior(estimates.grid))
    runs, shares = candidates[name].runs[-100:], estimates.model.shares
    counts = tally(runs, estimates.model.membership(runs) * weights(name)[:, None], estimates.grid)
    hopeful = posterior(counts, hope, HOPEFUL_RUNS * shares[:, None])
    return name, np.minimum(hopeful, candidates[name].curves)


def _beat_its_estimate(estimate: Estimate, estimates: Estimates, since: float) -> bool:
    runs = estimate.runs
    if not len(runs) or runs.task[-1] < since or runs.outcome[-1] != OK:
        return False
    place = min(
        np.searchsorted(estimates.grid.times, runs.seconds[-1]), estimate.curves.shape[1] - 1
    )
    return bool(estimates.model.membership(runs[-1:])[0] @ estimate.curves[:, place] > 0.6)
