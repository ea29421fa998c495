import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hedgebid.auction import Market
from hedgebid_marketplace.auction.planners.simultaneous import Simultaneous
from hedgebid_marketplace.auction.problem import Problem
from tests.auction.markets import (
    DURATIONS,
    PRIORS,
    UNIT,
    exponential,
    market_of,
    provider,
    random_market,
    solved,
    with_bid,
)

SEEDS = st.integers(0, 10**6)
EXACT_KINDS = st.sampled_from([["sure-exponential"], ["on-eighths"]])
KINDS = EXACT_KINDS | st.sampled_from([DURATIONS, ["empirical"], ["lognormal"]])
SOME_PRIORS = st.sampled_from([(UNIT,), tuple(PRIORS.values())])
MARKETS = st.builds(
    random_market, SEEDS, st.integers(1, 8), KINDS, SOME_PRIORS, st.sampled_from([0, 0, 2])
)
TIMES = {"time", "times", "samples", "median", "scale", "low", "high"}
AMOUNTS = {"low", "high", "mean", "median", "samples", "bandwidth"}


def scaled(fields, names, factor):
    return fields | {
        name: (np.array(fields[name]) * factor).tolist() for name in names & fields.keys()
    }


def in_other_time(duration, factor):
    if isinstance(duration, list):
        return [in_other_time(each, factor) for each in duration]
    if duration["kind"] == "mixture":
        return duration | {"components": in_other_time(duration["components"], factor)}
    return scaled(scaled(duration, TIMES, factor), {"rate"}, 1 / factor)


def in_other_units(market, time, money):
    providers = []
    for each in market["providers"]:
        prior = each["cost_prior"]
        amounts = AMOUNTS | {"sigma"} if prior["kind"] == "normal" else AMOUNTS
        duration = in_other_time(each["duration"], time)
        providers.append(
            provider(each["id"], each["bid"] * money, duration, scaled(prior, amounts, money))
        )
    return scaled(scaled(market, {"value"}, money), {"deadline"}, time) | {"providers": providers}


def assert_sound(market, solution):
    providers = {each["id"]: each for each in market["providers"]}
    for hire in solution.plan:
        own = providers.pop(hire.provider)
        assert own["bid"] <= hire.payment <= own["cost_prior"]["high"]
        assert 0 < hire.hire_probability <= 1
        assert 0 <= hire.start < market["deadline"]
    starts = [hire.start for hire in solution.plan]
    assert starts == sorted(starts)
    assert starts[:1] in ([], [0])
    assert 0 <= solution.virtual_surplus <= market["value"]


@given(MARKETS, st.sampled_from(["wgpa", "single", "simultaneous", "pairing", "full-information"]))
def test_payments_lie_between_the_bid_and_the_top_of_the_prior(market, mechanism):
    solution = solved(market, mechanism=mechanism)
    if mechanism == "pairing":
        # It hires by price, so its virtual surplus can be negative.
        assert solution.expected_revenue >= 0
    else:
        assert_sound(market, solution)


@given(MARKETS)
def test_gradual_hiring_is_never_worse_than_its_benchmarks(market):
    single, together, gradual = (
        solved(market, mechanism=name, payments=False).virtual_surplus
        for name in ("single", "simultaneous", "wgpa")
    )
    assert single <= together + 1e-9
    assert together <= gradual + 1e-7


@settings(max_examples=40)
@given(SEEDS, EXACT_KINDS, SOME_PRIORS, st.sampled_from([None, 2]))
def test_a_higher_bid_never_raises_the_hire_probability(seed, kinds, priors, cap):
    market = random_market(seed, 4, kinds, priors, max_hires=cap)
    prior, chances = market["providers"][0]["cost_prior"], []
    for bid in np.linspace(prior["low"], prior["high"], 25):
        plan = solved(with_bid(market, "p0", bid), planner="exact", payments=False).plan
        chances.append(sum(hire.hire_probability for hire in plan if hire.provider == "p0"))
    assert np.diff(chances).max() <= 1e-9


@given(MARKETS, st.randoms(use_true_random=False))
def test_the_order_of_providers_changes_nothing(market, random):
    twin = market["providers"][0] | {"id": "twin"}
    providers = [*market["providers"], twin]
    shuffled = random.sample(providers, len(providers))
    assert solved(market | {"providers": shuffled}) == solved(market | {"providers": providers})


@given(MARKETS, st.sampled_from([1e-6, 1 / 60, 3600]), st.sampled_from([1e-6, 0.37, 1e6]))
def test_the_units_of_time_and_money_change_nothing(market, time, money):
    before, after = solved(market), solved(in_other_units(market, time, money))
    assert after.virtual_surplus / money == pytest.approx(before.virtual_surplus, abs=1e-6)
    assert [hire.provider for hire in after.plan] == [hire.provider for hire in before.plan]
    for old, new in zip(before.plan, after.plan, strict=True):
        assert new.start / time == pytest.approx(old.start, abs=1e-6)
        assert new.payment / money == pytest.approx(old.payment, abs=1e-4)


@given(MARKETS, st.floats(0, 5))
def test_no_run_spends_more_than_the_budget(market, budget):
    solution = solved(market | {"budget": budget})
    assert sum(hire.payment for hire in solution.plan) <= budget * (1 + 1e-15)
    assert_sound(market, solution)


POWERS = st.floats(-6, 6).map(lambda power: 10**power)
BIDS = st.sampled_from([0, 1e-9, 0.25, 1]) | st.floats(0, 1)


@settings(max_examples=200)
@given(st.lists(st.tuples(BIDS, POWERS), min_size=1, max_size=6), POWERS, POWERS)
def test_planners_agree_on_extreme_rates_and_values(offers, value, deadline):
    providers = [provider(f"p{k}", bid, exponential(rate)) for k, (bid, rate) in enumerate(offers)]
    market = market_of(*providers, value=value, deadline=deadline)
    exact = solved(market, planner="exact")
    assert_sound(market, exact)
    for planner in "branch-and-bound", "fast":
        other = solved(market, planner=planner)
        assert_sound(market, other)
        assert math.isclose(
            other.virtual_surplus, exact.virtual_surplus, abs_tol=1e-9 * value, rel_tol=1e-7
        )


@pytest.mark.parametrize("seed", range(40))
def test_the_set_that_a_small_search_starts_from_is_the_best(seed):
    market = Market.model_validate(
        random_market(seed, 1 + seed % 8, classes=seed % 3, max_hires=1 + seed % 5)
    )
    problem = Problem(market, market.providers)
    planner, costs = Simultaneous(problem), np.array([each.bid for each in market.providers])
    found = problem.at_once(planner.good_set(costs), proven=False)
    assert found.loss(costs) == pytest.approx(planner.plan(costs).loss(costs), abs=1e-9)
