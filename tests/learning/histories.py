"""Histories to learn from, and what a learner makes of them."""

import numpy as np

from hedgebid_marketplace.learning import Candidate, Run, TaskRecord


def lognormal(random, median, sigma=0.3):
    return float(median * np.exp(sigma * random.standard_normal()))


def alone(provider, seconds, outcome="ok", **task):
    """A task with a single hire."""
    run = Run(provider=provider, outcome=outcome, seconds=seconds)
    return TaskRecord(runs=(run,), **{"at": 0} | task)


def survival(learner, name, times, *, horizon, declared=None, task_class=None):
    """The provider's curve as the planner gets it, averaged over any hidden classes."""
    forecast = learner.forecast(
        [Candidate(name, declared)], horizon=horizon, task_class=task_class, seed=None
    )
    duration = forecast.durations[name]
    if forecast.classes is None:
        return duration.survival(times)
    return np.array(forecast.classes) @ [each.survival(times) for each in duration]
