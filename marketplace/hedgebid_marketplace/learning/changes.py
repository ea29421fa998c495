"""Finding the moment at which a provider became faster or slower."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from hedgebid_marketplace.learning.history import FAILED, OK, RunArrays

PROVEN, SUSPECTED = 3.0, 0.0
"""The evidence at which older runs are forgotten, and at which a speed-up is tested."""
MIN_RUNS = 4
MILD, MILD_DOUBT = 3.0, 3.0
"""A change of hazard by less than the first factor needs the second more evidence. Luck often
looks like one, and forgetting a long record then costs more than learning of a real one late."""


@dataclass(frozen=True, slots=True)
class ChangePoint:
    place: int
    """Of the first run after it."""
    evidence: float
    """The log likelihood ratio, plus the log of the chance that a change would fall just there."""
    faster: bool


def likeliest_change(runs: RunArrays) -> ChangePoint | None:
    """The best split of one provider's runs, if there are enough to tell.

    Every split into older and newer runs is scored for a difference in hazard (a log-rank scan).
    """
    if len(runs) < 2 * MIN_RUNS:
        return None
    seconds = np.where(runs.outcome == FAILED, np.inf, runs.seconds)
    finished = runs.outcome == OK
    ordered, results = seconds.copy(), seconds[finished]
    if not len(results):
        return None
    ordered.sort()
    results.sort()
    # Tied results are counted one after another and share the mean, or a provider that always
    # takes the same time could never look slow.
    tied_before = np.arange(len(results)) - results.searchsorted(results)
    at_risk = len(runs) - ordered.searchsorted(results) - tied_before
    hazard = np.zeros(len(results) + 1)
    (1 / at_risk).cumsum(out=hazard[1:])
    before, through = results.searchsorted(seconds), results.searchsorted(seconds, "right")
    summed = hazard.cumsum()
    shared = (summed[through] - summed[before]) / np.maximum(through - before, 1)
    expected = np.where(finished, shared, hazard[through]).cumsum()
    observed = finished.cumsum(dtype=np.float64)
    splits = slice(MIN_RUNS - 1, -MIN_RUNS)
    older, due = observed[splits], expected[splits]
    newer, still_due = observed[-1] - older, expected[-1] - due
    score = xlogy(older, older / (due + 1e-9)) + xlogy(newer, newer / (still_due + 1e-9))
    # A change is as likely on any task, so it mostly falls where the provider was long unseen.
    gaps = np.maximum(runs.task[1:] - runs.task[:-1], 1)
    score += np.log(gaps[MIN_RUNS - 1 : len(runs) - MIN_RUNS] / gaps.sum())
    now, before_now = newer * due, older * still_due
    score -= MILD_DOUBT * ((now < MILD * before_now) & (before_now < MILD * now))
    best = int(score.argmax())
    place, faster = best + MIN_RUNS, bool(newer[best] > still_due[best])
    if faster and score[best] > PROVEN:
        # The split may be a few runs early, and slow runs left behind it would stay on the record.
        quick = finished[place:] & (seconds[place:] <= 2 * np.median(seconds[place:]))
        place += int(quick.argmax())
    return ChangePoint(place, float(score[best]), faster)
