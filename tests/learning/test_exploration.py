"""Who is tried, and what that costs. `test_in_a_market` repeats some of it in a real market."""

import numpy as np
import pytest

from hedgebid_marketplace.learning import Candidate, SkillLearner
from hedgebid_marketplace.learning.model import HOPE_PER_TASK, MOST_HOPE
from hedgebid_marketplace.offline.backtest.policies import Goal
from tests.learning import scenarios
from tests.learning.histories import alone, lognormal
from tests.learning.stages import Row, bare

CANDIDATES = [Candidate("usual"), Candidate("dismissed")]


def settled():
    return SkillLearner([alone("dismissed", 2, "censored")] * 10 + [alone("usual", 0.5)] * 300)


def a_trial(learner):
    forecasts = (learner.forecast(CANDIDATES, horizon=2, seed=seed) for seed in range(1000))
    return next(forecast for forecast in forecasts if forecast.explored)


def test_a_trial_changes_one_duration_and_is_hired_only_at_a_fair_price():
    learner = settled()
    trial, plain = a_trial(learner), learner.forecast(CANDIDATES, horizon=2, seed=None)
    assert (trial.explored, plain.explored) == ("dismissed", None)
    assert trial.believed == plain.durations
    assert trial.durations["usual"] == plain.durations["usual"]
    assert Goal(10, 2).plan(trial, {"usual": 0.4, "dismissed": 0.3}).starts["dismissed"] == 0
    assert Goal(10, 2).plan(trial, {"usual": 0.4, "dismissed": 0.8}).starts["usual"] == 0


def test_hope_is_not_passed_off_as_a_prediction():
    plan = Goal(10, 2).plan(a_trial(settled()), {"dismissed": 0.3})
    assert plan.starts
    assert plan.predicted_success < 0.3


def test_trials_keep_to_their_budget_even_if_they_teach_nothing():
    learner, spent, tasks = settled(), 0, 600
    times = np.linspace(0, 2, 400)
    for task in range(tasks):
        for twin in range(5):  # Tasks that are open at once all see the same history.
            forecast = learner.forecast(CANDIDATES, horizon=2, seed=5 * task + twin)
            if name := forecast.explored:
                believed, hoped = forecast.believed[name], forecast.durations[name]
                spent += (believed.survival(times) - hoped.survival(times)).max()
        learner.observe(alone("usual", 0.5))
    assert HOPE_PER_TASK * tasks < spent <= MOST_HOPE + HOPE_PER_TASK * tasks + 1


async def test_on_hard_tasks_most_plans_are_not_trials():
    random, explored = np.random.default_rng(0), []
    async with bare(0) as stage:
        for name in "abcde":
            await stage.join(name)
        for _ in range(300):
            rows = {n: Row(random.random(), lognormal(random, 1, 3)) for n in "abcde"}
            await stage.task(rows, 1)
            explored.append(stage.forecast.explored is not None)
    assert 0 < np.mean(explored[100:]) < 0.25


@pytest.mark.parametrize(
    "terms",
    [{}, {"sigma": 0}, {"sigma": 0.2, "medians": (0.2, 0.5, 0.7)}],
    ids=["too slow", "never varying", "slow but in time"],
)
@pytest.mark.parametrize("seed", [0, 1])
async def test_a_slowdown_costs_the_lead_and_recovery_regains_it(seed, terms):
    before, slow, after = await scenarios.slowdown(bare, seed, phases=(100, 100, 200), **terms)
    assert np.mean(before[-50:]) > 0.7
    assert scenarios.settles(slow, False) <= 30
    assert np.mean(after[-50:]) > 0.7


@pytest.mark.parametrize("declares", [None, 0.4, 30])
async def test_the_best_newcomer_comes_to_lead_whatever_it_declares(declares):
    led = await scenarios.newcomer(bare, 1, after=150, declares=declares)
    assert np.mean(led[-50:]) > 0.8


async def test_a_market_that_hires_nobody_tries_again():
    async with bare(0) as stage:
        await stage.join("only")
        down = [await stage.task({"only": Row(0.9, np.inf)}, 2) for _ in range(30)]
        assert sum(bool(result.starts) for result in down[15:]) < 8
        completed = []
        for _ in range(100):
            completed.append((await stage.task({"only": Row(0.9, 0.5)}, 2)).completed)
            await stage.pause(1)
    assert all(completed[-50:])
