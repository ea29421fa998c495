"""Finding the moment at which a provider became faster or slower."""

import numpy as np
from scipy.special import xlogy

from hedgebid_marketplace.learning.history import FAILED, OK, Runs

THRESHOLD = 4.0
"""A change needs this log likelihood ratio, plus the log of the number of places searched."""
MIN_RUNS = 4


def newest_change(runs: Runs) -> int | None:
    """The place of the first run after a change in one provider's runs, if there was one.

    Every split into older and newer runs is scored for a difference in hazard (a log-rank scan).
    """
    if len(runs) < 2 * MIN_RUNS:
        return None
    seconds = np.where(runs.outcome == FAILED, np.inf, runs.seconds)
    finished = runs.outcome == OK
    ordered, results = np.sort(seconds), np.sort(seconds[finished])
    if not len(results):
        return None
    # Tied results are counted one after another and share the mean, or a provider that always
    # takes the same time could never look slow.
    tied_before = np.arange(len(results)) - np.searchsorted(results, results)
    at_risk = len(runs) - np.searchsorted(ordered, results) - tied_before
    hazard = np.append(0, np.cumsum(1 / at_risk))
    before, through = np.searchsorted(results, seconds), np.searchsorted(results, seconds, "right")
    summed = np.cumsum(hazard)
    shared = (summed[through] - summed[before]) / np.maximum(through - before, 1)
    expected = np.cumsum(np.where(finished, shared, hazard[through]))
    observed = np.cumsum(finished)
    splits = slice(MIN_RUNS - 1, -MIN_RUNS)
    older, due = observed[splits], expected[splits]
    newer, still_due = observed[-1] - older, expected[-1] - due
    score = xlogy(older, older / (due + 1e-9)) + xlogy(newer, newer / (still_due + 1e-9))
    best = int(np.argmax(score))
    return best + MIN_RUNS if score[best] > THRESHOLD + np.log(len(runs)) else None
