"""Providers that are slow on the same tasks."""

import numpy as np
import pytest

from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from hedgebid_marketplace.offline.backtest.policies import Goal
from hedgebid_marketplace.offline.backtest.replay import Plan, race
from tests.learning.histories import alone, lognormal, survival

NAMES = "abc"
DEADLINE = 10


def finished(seconds):
    return {name: Run(provider=name, outcome="ok", seconds=each) for name, each in seconds.items()}


def shared_difficulty(random):
    """Three tasks in ten take everyone far longer than the deadline."""
    size = 100 if random.random() < 0.3 else 1
    return finished({name: lognormal(random, size) for name in NAMES})


def own_luck(random):
    """Each provider on its own does just as it does under `shared_difficulty`."""
    return {name: shared_difficulty(random)[name] for name in NAMES}


def specialists(random):
    """Each task suits either a and b, or c."""
    suited = "ab" if random.random() < 0.5 else "c"
    return finished({name: lognormal(random, 1 if name in suited else 100) for name in NAMES})


def paired(tasks, count, seed=0):
    random = np.random.default_rng(seed)
    return [TaskRecord(at=0, runs=tuple(tasks(random).values())) for _ in range(count)]


def with_backups(tasks, count, seed=0):
    """As a market sees them: b is hired only when a is slow, and is stopped when a finishes."""
    random, plan, learner = np.random.default_rng(seed), Plan({"a": 0, "b": 1.2}, 0), SkillLearner()
    for _ in range(count):
        learner.observe(TaskRecord(at=0, runs=race(plan, tasks(random), DEADLINE)))
    return learner


def forecast(learner):
    return learner.forecast([Candidate(name) for name in NAMES], horizon=DEADLINE, seed=None)


def plan(learner, charges=(0.5, 0.6, 0.7)):
    return Goal(10, DEADLINE).plan(forecast(learner), dict(zip(NAMES, charges, strict=True)))


def test_no_backup_is_promised_to_solve_a_task_that_defeats_everyone():
    correlated = plan(SkillLearner(paired(shared_difficulty, 400)))
    assert correlated.predicted_success == pytest.approx(0.7, abs=0.05)
    assert len(correlated.starts) == 1
    independent = plan(SkillLearner(paired(own_luck, 400)))
    assert independent.predicted_success == pytest.approx(1 - 0.3**3, abs=0.02)


def test_the_backup_is_the_provider_that_suits_the_other_tasks():
    made = plan(SkillLearner(paired(specialists, 200)))
    assert list(made.starts)[:2] in (["a", "c"], ["c", "a"])
    assert made.predicted_success > 0.95


@pytest.mark.parametrize("seed", range(10))
def test_where_there_is_none_pairing_changes_nothing(seed):
    records = paired(own_luck, 150, seed)
    apart = [alone(run.provider, run.seconds) for record in records for run in record.runs]
    assert forecast(SkillLearner(records)) == forecast(SkillLearner(apart))


@pytest.mark.parametrize("seed", range(3))
def test_stopping_the_loser_is_not_taken_for_correlation(seed):
    assert forecast(with_backups(own_luck, 400, seed)).classes is None


def test_a_backup_is_not_blamed_for_the_hard_tasks_that_it_gets():
    random, learner, own = np.random.default_rng(0), SkillLearner(), []
    for number in range(800):
        starts = {"b": 0, "a": 1.5} if number % 8 == 0 else {"a": 0, "b": 1.5}
        runs = race(Plan(starts, 0), shared_difficulty(random), DEADLINE)
        learner.observe(TaskRecord(at=0, runs=runs))
        own += [run for run in runs if run.provider == "b"]
    on_its_own = SkillLearner([TaskRecord(at=0, runs=(run,)) for run in own[::-1]])
    assert survival(on_its_own, "b", 5, horizon=DEADLINE) > 0.6
    assert survival(learner, "b", 5, horizon=DEADLINE) == pytest.approx(0.3, abs=0.07)
    assert learner.summary("b").median == pytest.approx(1.2, abs=0.2)
