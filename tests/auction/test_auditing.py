import pytest

from benchmarks import solver_markets
from hedgebid.auction import Market, audit
from tests.auction.markets import NOT_MONOTONE, PRIORS, fixed, market_of, provider, random_market


def audits(market, **options):
    return list(audit(Market.model_validate(market), **options))


def test_it_finds_the_rise_in_the_papers_heuristic():
    [found] = audits(NOT_MONOTONE, planner="paper-heuristic", providers=["p2"])
    assert (found.rise_from, found.rise_to) == pytest.approx((0.18, 0.19))
    assert found.rise == pytest.approx(0.960 - 0.303, abs=1e-3)
    assert found.gain > 0.01
    assert not found.passed


def test_it_finds_the_gain_from_being_paid_ones_bid():
    market = market_of(provider("a", 0.3, fixed(1)))
    [found] = audits(market, mechanism="full-information")
    assert (found.gain, found.cost, found.lie, found.rise) == (1, 0, 1, 0)


@pytest.mark.parametrize("mechanism", ["wgpa", "single", "simultaneous", "pairing"])
@pytest.mark.parametrize(
    "market",
    [NOT_MONOTONE, random_market(1, 4, ["on-eighths"], list(PRIORS.values()), 2, max_hires=2)],
)
def test_it_finds_nothing_in_exact_plans(market, mechanism):
    for found in audits(market, planner="exact", mechanism=mechanism, steps=20):
        assert found.gain < 1e-4
        assert found.rise < 1e-9
        assert found.passed


@pytest.mark.parametrize("seed", [11, 13, 26, 27])
def test_auto_is_truthful_where_jumps_lie_among_curves(seed):
    assert all(found.passed for found in audits(random_market(seed, 3 + seed % 4), steps=8))


def test_auto_is_truthful_in_a_tiny_market_with_a_curved_prior():
    sure = {"kind": "gamma", "shape": 4, "scale": 0.2, "never": 0.02}
    market = market_of(
        provider("a", 0.1, [{"kind": "lognormal", "median": 0.5, "sigma": 0.5}, fixed(5)]),
        provider("sure", 0.4, sure, {"kind": "beta", "a": 2, "b": 2, "high": 1}),
        provider("slow", 0.05, {"kind": "empirical", "samples": [1, 1.5, 2.5, 4]}),
        value=10,
        deadline=3,
        classes=[0.7, 0.3],
    )
    assert all(found.passed for found in audits(market, steps=20))


def test_auto_is_truthful_where_the_plan_without_the_lead_is_far_away():
    market = solver_markets.random_market(104, 30, solver_markets.discrete)
    (found,) = audit(market, steps=5, providers=["p20"])
    assert found.gain < 1e-9


def test_a_payment_is_worked_out_with_each_rival_in_the_lead():
    # Kicks alone miss the best plan without the first hire here, and a lie then gains 0.03.
    market = solver_markets.barely_learned(110)
    assert max(each.gain for each in audit(market, steps=8)) < 0.003
