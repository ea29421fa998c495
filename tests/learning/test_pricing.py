"""From live bids to an award."""

import pytest

from hedgebid.auction import Deterministic
from hedgebid_broker.protocol.messages import Rules
from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.learning.learner import Forecast
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.task import Offer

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
