"""From live bids to an award."""

import random
from dataclasses import replace

import pytest

from hedgebid.auction import Deterministic, Lognormal
from hedgebid_broker.protocol.messages import Rules
from hedgebid_broker.protocol.messages.terms import check_value_curve
from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.learning.learner import Forecast
from hedgebid_marketplace.service.dispatch.pricing import (
    AuctionInput,
    Pricer,
    outlook,
    rounding,
    thrift,
)
from hedgebid_marketplace.settings import ProviderSettings, SkillSettings
from hedgebid_marketplace.store.history import StoredHistory
from hedgebid_marketplace.task import Offer
from tests.learning.stages import Desk
from tests.learning.workloads import PATHS, Workload, best_lie, next_auction

BIDS = {
    "cheap": Offer("main", 100_000, {"kind": "deterministic", "time": 1, "never": 0.5}, 0),
    "sure": Offer("main", 400_000, {"kind": "deterministic", "time": 1}, 0),
}


def award(mechanism="wgpa", max_hires=None):
    waits = dict.fromkeys(["window", "patience", "confirm_timeout", "absence_grace"], 1)
    rules = Rules(mechanism=mechanism, max_price=10**6, max_hires=max_hires, max_result=1, **waits)
    return Pricer(SkillSettings(), None).price(AuctionInput("task", 3, 2, None, rules, BIDS, 0))


def hires(award):
    return [(hire.provider, hire.start, hire.payment) for hire in award.plan]


def test_an_award_holds_the_plan_in_millionths_and_the_best_single_hire():
    found = award()
    assert hires(found) == [("cheap", 0, 200_000), ("sure", 1, 1_000_000)]
    assert found.expected_time == pytest.approx(1.5, rel=0.05)
    assert found.best_single.provider == "sure"


@pytest.mark.parametrize(
    "terms", [{"max_hires": 1}, {"mechanism": "single"}, {"mechanism": "simultaneous"}]
)
def test_a_cap_and_the_benchmarks_hold_live(terms):
    assert hires(award(**terms)) == [("sure", 0, 850_000)]


def test_hope_shapes_the_plan_and_not_the_predictions(monkeypatch):
    hoped = dict.fromkeys(BIDS, Deterministic(time=1))
    believed = hoped | {"cheap": Deterministic(time=1, never=0.5)}
    forecast = Forecast(None, hoped, "cheap", believed)
    monkeypatch.setattr(SkillLearner, "forecast", lambda *_, **__: forecast)
    found = award()
    assert hires(found) == [("cheap", 0, 400_000)]
    assert (found.success_probability, found.virtual_surplus) == pytest.approx((0.5, 1.3))
    assert found.best_single.provider == "sure"
    assert not found.optimal


@pytest.mark.parametrize("path", PATHS)
def test_no_lie_gains_on_the_path_that_live_markets_take(path):
    desk, auctions = PATHS[path].warmed(50)
    assert desk.pricer._thrift.on == path.startswith("thrifty")
    desk, auction = next_auction(PATHS[path], desk, auctions, trial=False)
    for name in ("p000", "p001"):
        assert best_lie(desk, auction, name, (0.5, 1.3, 2)) < 1e-3


def test_the_audit_sees_a_gain_where_bids_are_paid_as_they_are():
    desk, auctions = PATHS["in sequence"].warmed(0)
    auction = next(auctions)
    posted = replace(auction, rules=auction.rules.model_copy(update={"mechanism": "posted"}))
    assert best_lie(desk, posted, "p000", (1.1,)) > 0.01


@pytest.mark.parametrize("median", [0.002, 1])
def test_tasks_that_all_differ_seldom_reach_the_solver(median):
    desk, _ = Workload(median, varied=True, sized=True).warmed(400)
    assert desk.solves < 100


def test_equal_histories_give_equal_awards():
    first, second = (PATHS["thrifty, on a grid"].warmed(45) for _ in range(2))
    assert first[0].award(next(first[1])) == second[0].award(next(second[1]))


def test_with_pinned_durations_an_award_owes_nothing_to_earlier_tasks():
    workload = Workload(1, 8, deadline=4, varied=True)
    pinned = ProviderSettings(duration=Lognormal(median=1, sigma=0.3))
    settings = SkillSettings(providers=dict.fromkeys(workload.costs(), pinned))
    desk, auctions = workload.warmed(45, settings=settings)
    auction = next(auctions)
    assert desk.award(auction) == Desk(settings).award(auction)


def test_tasks_of_one_falling_value_share_a_plan_whatever_their_age():
    desk, auctions = PATHS["falling value"].warmed(0)
    for _ in range(20):
        desk.award(next(auctions))
    assert desk.solves == 1


@pytest.mark.parametrize("seed", range(20))
def test_rounding_keeps_a_curve_valid_and_never_adds_time(seed):
    chance = random.Random(seed)
    times = sorted(chance.choice([1, 30]) + chance.random() / 100 for _ in range(5))
    curve = tuple(zip(times, sorted((chance.random() for _ in times), reverse=True), strict=True))
    exact = rounding.PlanTerms(chance.uniform(0.1, 9), chance.uniform(0.01, 99), curve)
    fine = rounding.finely(*exact)
    for terms in (fine, rounding.on_grid(fine, 1, 0.5), rounding.coarsely(*exact, 0.5)):
        check_value_curve(terms.curve)
        assert 0.35 * exact.horizon < terms.horizon <= exact.horizon
        assert all(new[0] <= old[0] for new, old in zip(terms.curve, curve, strict=True))


def test_what_is_kept_for_reuse_is_bounded():
    desk, auctions = Workload(0.002, 2, varied=True, sized=True).warmed(0)
    for number in range(600):
        desk.award(replace(next(auctions), task_class=str(number) if number < 100 else None))
        desk.pricer._thrift.note_terms(number, "task")
    outlooks = desk.pricer._latest.values()
    assert len(outlooks) == 64
    assert max(len(each._fields) for each in outlooks) == outlook.MAX_FIELDS
    assert len(desk.pricer._thrift._first_users) <= thrift.MAX_TERMS + 1


def test_suspensions_that_cannot_be_read_do_not_stop_the_skill():
    desk = Desk(past=StoredHistory([], "{"))
    assert desk.award(desk.lot(BIDS)).plan
