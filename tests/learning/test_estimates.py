"""Censoring, shrinkage, pins, forgetting and classes of task."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hedgebid_marketplace.auction import Deterministic, Lognormal
from hedgebid_marketplace.learning import (
    HISTORY_LIMIT,
    Candidate,
    Run,
    SkillLearner,
    TaskRecord,
    fit_duration,
)
from hedgebid_marketplace.learning.classes import MAX_TASK_CLASSES
from hedgebid_marketplace.learning.history import MAX_PROVIDERS
from tests.learning.histories import alone, lognormal, survival

TIMES = np.linspace(0.1, 2, 20)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def one_by_one(records):
    learner = SkillLearner()
    for record in records:
        learner.observe(record)
    return learner


@pytest.fixture(params=[SkillLearner, one_by_one], ids=["from the store", "live"])
def learn(request):
    return request.param


def results(random, provider, median, count, **task):
    return [alone(provider, lognormal(random, median), **task) for _ in range(count)]


def stopped_at_random(random, count, fails=0.0):
    """Runs with a median of 1 s, most of which are stopped before they end."""
    for _ in range(count):
        seconds, stop = lognormal(random, 1, 0.5), lognormal(random, 0.7, 0.8)
        outcome = "censored" if stop < seconds else "failed" if random.random() < fails else "ok"
        yield alone("a", min(seconds, stop), outcome)


@pytest.mark.parametrize("fails", [0, 0.3])
def test_stopped_runs_are_neither_results_nor_failures_nor_missing(learn, random, fails):
    learner = learn(list(stopped_at_random(random, 800, fails)))
    truth = Lognormal(median=1, sigma=0.5, never=fails).survival(TIMES)
    assert survival(learner, "a", TIMES, horizon=2) == pytest.approx(truth, abs=0.07)


def test_without_failures_the_fit_is_kaplan_meier(random):
    runs = [record.runs[0] for record in stopped_at_random(random, 200)]
    data = stats.CensoredData.right_censored(
        [run.seconds for run in runs], [run.outcome == "censored" for run in runs]
    )
    assert fit_duration(runs).survival(TIMES) == pytest.approx(stats.ecdf(data).sf.evaluate(TIMES))


def test_a_quick_failure_is_not_a_quick_result(learn):
    learner = learn([alone("a", 0, "failed") if n % 4 else alone("a", 1) for n in range(200)])
    assert survival(learner, "a", [0.5, 1.1, 10], horizon=10) == pytest.approx(
        [1, 0.75, 0.75], abs=0.02
    )


def test_three_quick_results_are_not_certainty(learn):
    learner = learn([alone("a", 0.1)] * 3)
    assert 0.03 < survival(learner, "a", 2, horizon=2) < survival(learner, "a", 0.12, horizon=2)
    assert survival(learn([alone("a", 0.1)] * 100), "a", 0.12, horizon=2) < 0.01


def test_a_newcomer_is_taken_for_its_peers_until_it_has_a_record(learn, random):
    def late(peers, own):
        records = [r for name in "abc" for r in results(random, name, peers, 30)]
        return survival(learn(records + results(random, "new", 0.2, own)), "new", 1, horizon=8)

    assert late(peers=0.2, own=0) < 0.1 < 0.85 < late(peers=4, own=0)
    assert late(peers=4, own=0) > late(peers=4, own=3) > 0.3 > 0.03 > late(peers=4, own=40)


def test_a_declared_duration_counts_only_at_first(learn, random):
    def late(runs):
        learner = learn(results(random, "a", 3, runs))
        return survival(learner, "a", 0.5, horizon=8, declared=Deterministic(time=0.01))

    assert late(0) < 0.1
    assert late(10) > 0.9


def test_a_pinned_duration_is_kept_and_never_explored(learn, random):
    learner = learn(results(random, "pinned", 3, 20) + results(random, "other", 1, 200))
    pin = Deterministic(time=0.5)
    candidates = [Candidate("pinned", Deterministic(time=9), pin), Candidate("other")]
    for seed in range(100):
        assert learner.forecast(candidates, horizon=5, seed=seed).durations["pinned"] is pin


def test_of_two_that_never_missed_the_faster_is_the_surer(learn):
    learner = learn([alone("slow", 1.5)] * 600 + [alone("fast", 0.2)] * 150)
    assert survival(learner, "fast", 2, horizon=2) < survival(learner, "slow", 2, horizon=2) < 0.01


@pytest.mark.parametrize(("before", "after"), [(0.2, 1), (1, 0.2)])
def test_runs_from_before_a_change_are_forgotten(learn, random, before, after):
    learner = learn(results(random, "a", before, 500) + results(random, "a", after, 25))
    summary = learner.summary("a")
    assert 20 <= summary.ok <= 30
    assert summary.median == pytest.approx(after, rel=0.25)


def test_a_steady_provider_keeps_its_record(learn, random):
    assert learn(results(random, "a", 1, 1000)).summary("a").ok == 1000


def test_a_provider_that_left_long_ago_is_dropped(random):
    learner = SkillLearner([alone("gone", 1), *[alone("a", 1)] * (HISTORY_LIMIT - 1)])
    assert learner.providers() == ["a", "gone"]
    for _ in range(300):
        learner.observe(alone("a", 1))
    assert learner.providers() == ["a"]


def test_classes_of_task_are_learned_apart(learn, random):
    small, large = (results(random, "a", m, 60, task_class=c) for c, m in (("s", 0.2), ("l", 4)))
    learner = learn([record for pair in zip(small, large, strict=True) for record in pair])
    assert survival(learner, "a", 1, horizon=8, task_class="s") < 0.02
    assert survival(learner, "a", 1, horizon=8, task_class="l") > 0.98


def test_a_new_class_starts_from_each_providers_other_runs(learn, random):
    learner = learn(results(random, "quick", 0.2, 60) + results(random, "slow", 4, 60))
    assert survival(learner, "quick", 1, horizon=8, task_class="new") < 0.2
    assert survival(learner, "slow", 1, horizon=8, task_class="new") > 0.8


def test_endless_names_take_bounded_memory():
    learner = one_by_one(alone("a", 1, task_class=f"class-{n}") for n in range(100))
    assert len(learner.view().models) == MAX_TASK_CLASSES + 1
    assert learner.summary("a").ok == 100
    learner = SkillLearner([alone(f"p{n}", 1) for n in range(1000)])
    assert len(learner.providers()) == MAX_PROVIDERS
    assert "p999" in learner.providers()


@pytest.mark.parametrize("horizon", [0, -1, float("inf"), float("nan")])
def test_a_forecast_needs_a_horizon(horizon):
    with pytest.raises(ValueError, match="positive number of seconds"):
        SkillLearner().forecast([Candidate("a")], horizon=horizon, seed=None)


SECONDS = st.sampled_from([0, 1e-9, 0.5, 1, 1e9]) | st.floats(0, 100)
RUNS = st.builds(
    Run,
    provider=st.sampled_from("abc"),
    outcome=st.sampled_from(["ok", "failed", "censored"]),
    seconds=SECONDS,
    start=SECONDS,
)
RECORDS = st.builds(
    TaskRecord,
    at=st.just(0),
    runs=st.lists(RUNS, max_size=3, unique_by=lambda run: run.provider),
    task_class=st.sampled_from([None, None, "large"]),
    deadline=st.none() | SECONDS,
)


@settings(max_examples=60)
@given(st.lists(RECORDS, max_size=8), st.integers(1, 12), st.floats(1e-9, 1e9), st.booleans())
def test_any_history_gives_survival_curves(records, repeats, horizon, live):
    learner = (one_by_one if live else SkillLearner)(records * repeats)
    times = np.linspace(0, horizon, 50)
    for seed in range(8):
        forecast = learner.forecast([Candidate(n) for n in "abcd"], horizon=horizon, seed=seed)
        for durations in forecast.durations.values():
            for duration in durations if forecast.classes else [durations]:
                curve = duration.survival(times)
                assert curve[0] == pytest.approx(1)
                assert (np.diff(curve) <= 1e-12).all()
                assert curve[-1] >= 0
    for name in "abcd":
        assert (np.diff(learner.summary(name).survival) <= 1e-12).all()
