import json

import numpy as np
import pytest

from hedgebid_marketplace.learning import Run, SkillLearner, TaskRecord
from hedgebid_marketplace.learning.suspension import RESULTS_TO_FORGIVE, STRIKES, STRIKES_ON_RETURN
from tests.learning import scenarios
from tests.learning.histories import alone, lognormal
from tests.learning.stages import Row, bare


def lets_down(at):
    runs = (
        Run(provider="bad", outcome="failed", seconds=0.1),
        Run(provider="good", outcome="ok", seconds=1, start=0.1),
    )
    return TaskRecord(at=at, runs=runs, deadline=3)


def failures_until_suspended(learner, at):
    for count in range(1, 1000):
        learner.observe(lets_down(at))
        if until := learner.suspended_until("bad", at):
            return count, until
    raise AssertionError("it was never suspended")


def test_each_suspension_comes_sooner_and_lasts_longer_up_to_a_month():
    learner, now, counts, lengths = SkillLearner(), 0, [], []
    for _ in range(12):
        count, until = failures_until_suspended(learner, now)
        counts.append(count)
        lengths.append(until - now)
        now = until
        assert learner.suspended_until("bad", now) is None
    assert counts == [STRIKES] + [STRIKES_ON_RETURN] * 11
    assert lengths == [min(60 * 4**n, 30 * 86_400) for n in range(12)]


def test_hires_that_were_under_way_are_not_punished_again():
    learner = SkillLearner()
    _, until = failures_until_suspended(learner, 0)
    for _ in range(50):
        learner.observe(lets_down(1))
    assert learner.suspended_until("bad", 1) == until


def test_good_work_wipes_a_suspension_out():
    learner = SkillLearner()
    _, until = failures_until_suspended(learner, 0)
    for _ in range(RESULTS_TO_FORGIVE):
        assert learner.summary("bad").suspensions == 1
        learner.observe(alone("bad", 1, at=until, deadline=3))
    assert learner.summary("bad").suspensions == 0


def test_a_restart_keeps_suspensions_and_streaks():
    records = [lets_down(0)] * (STRIKES - 1)
    learner = SkillLearner(records)
    assert failures_until_suspended(learner, 0) == (1, 60)
    restarted = SkillLearner([*records, lets_down(0)], learner.memo())
    assert restarted.suspended_until("bad", 59) == 60
    assert failures_until_suspended(restarted, 60) == (STRIKES_ON_RETURN, 300)


def test_seeded_failures_are_not_misconduct():
    seeded = [lets_down(0).model_copy(update={"deadline": None})] * 100
    assert failures_until_suspended(SkillLearner(seeded), 0)[0] == STRIKES


@pytest.mark.parametrize(
    ("memo", "cause"), [("{", "damaged"), (json.dumps({"version": 2}), "newer")]
)
def test_an_unreadable_memo_is_named(memo, cause):
    with pytest.raises(ValueError, match=cause):
        SkillLearner(memo=memo)


@pytest.mark.parametrize("bid", [0, 0.05, 0.15])
@pytest.mark.parametrize("fails", [False, True], ids=["hangs", "fails"])
async def test_a_provider_that_never_delivers_is_suspended_whatever_it_bids(bid, fails):
    figures = await scenarios.cheat(bare, 0, bid=bid, fails=fails, tasks=500)
    assert figures["suspensions"][0] == 60
    assert figures["hires"] <= 30
    assert figures["missed"] <= 3


async def test_honest_providers_that_lose_or_fail_often_are_not_suspended():
    random = np.random.default_rng(0)
    async with bare(0) as stage:
        for name, median in (("quick", 0.5), ("slow", 1.5), ("flaky", 0.5)):
            await stage.join(name, declares=median)
        for _ in range(500):
            rows = {
                "quick": Row(0, lognormal(random, 0.5, 0.6)),
                "slow": Row(0, lognormal(random, 1.5, 0.6)),
                "flaky": Row(0, lognormal(random, 0.5, 0.6), fails=random.random() < 0.5),
            }
            assert (await stage.task(rows, 3)).starts.keys() == rows.keys()
