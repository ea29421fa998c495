"""A value that falls with time, posted prices, and hires that are running already."""

import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError

from hedgebid.auction import Market, OutOfReach, audit
from hedgebid_marketplace.auction import score
from tests.auction import oracle
from tests.auction.markets import (
    DURATIONS,
    exponential,
    fixed,
    market_of,
    provider,
    random_market,
    solved,
)

CURVE = [[0.25, 0.8], [0.5, 0.35], [2, 0.2]]
FREE = {"kind": "uniform", "low": 0, "high": 0}


def starts(solution):
    return {hire.provider: hire.start for hire in solution.plan}


def surplus_at_prices(market, plan):
    scored = score(Market.model_validate(market), plan)
    bids = {each["id"]: each["bid"] for each in market["providers"]}
    return scored.expected_value - sum(bids[p] * c for p, c in scored.hire_probabilities.items())


def every_plan(market, slots):
    names = [each["id"] for each in market["providers"]]
    for times in itertools.product([*slots, None], repeat=len(names)):
        yield {name: time for name, time in zip(names, times, strict=True) if time is not None}


@pytest.mark.parametrize("seed", range(6))
def test_the_expected_value_agrees_with_drawn_durations(seed):
    market = random_market(seed, 4, DURATIONS, classes=seed % 3, value_curve=CURVE)
    plan, runs, rng = {"p0": 0, "p1": 0.1, "p3": 0.45}, 100_000, np.random.default_rng(seed)
    weights = oracle.class_weights(market)
    classes, first = rng.choice(len(weights), runs, p=weights), np.full(runs, math.inf)
    for each in market["providers"]:
        drawn = [oracle.draw(one, rng, runs) for one in oracle.per_class(market, each)]
        first = np.minimum(first, plan.get(each["id"], math.inf) + np.choose(classes, drawn))
    shares = np.where(first <= 1, np.interp(first, *np.transpose([[0, 1], *CURVE])), 0)
    found = score(Market.model_validate(market), plan).expected_value
    assert found / market["value"] == pytest.approx(shares.mean(), abs=4e-3)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e4])
def test_the_expected_value_of_one_exponential(rate):
    market = market_of(provider("a", 0, exponential(rate)), deadline=30, delay_cost=0.5)
    expected = 4 + 0.5 * math.expm1(-8 * rate) / rate
    assert solved(market).virtual_surplus == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("budget", [None, 0.5])
def test_posted_plans_equal_the_best_of_all_plans(seed, budget):
    terms = {"value_curve": CURVE} if seed else {}
    market = random_market(seed, 3, ["on-eighths"], classes=seed % 3, budget=budget, **terms)
    bids = {each["id"]: each["bid"] for each in market["providers"]}
    best = max(
        surplus_at_prices(market, plan)
        for plan in every_plan(market, np.arange(8) / 8)
        if 0 in plan.values() and sum(map(bids.get, plan)) <= (budget or math.inf)
    )
    for planner in "exact", "fast":
        solution = solved(market, planner=planner, mechanism="posted")
        assert solution.expected_revenue == pytest.approx(best, abs=1e-6)
        assert all(hire.payment == bids[hire.provider] for hire in solution.plan)
        assert not solution.truthful


@pytest.mark.parametrize(("mechanism", "most"), [("single", 1), ("simultaneous", 5)])
@pytest.mark.parametrize("seed", range(3))
def test_the_benchmarks_weigh_the_delay(seed, mechanism, most):
    market = random_market(seed, 5, value_curve=CURVE)
    doubled = market | {"providers": [p | {"bid": 2 * p["bid"]} for p in market["providers"]]}
    best = max(surplus_at_prices(doubled, p) for p in every_plan(market, [0]) if len(p) <= most)
    assert solved(market, mechanism=mechanism).virtual_surplus == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("deadline", [30, 3600])
@pytest.mark.parametrize(
    "terms", [{"delay_cost": 0.1}, {"delay_cost": 20}, {"value_curve": [[0.2, 0.5]]}], ids=str
)
def test_the_backup_of_a_quick_job_comes_when_it_should(terms, deadline):
    quick = {"kind": "lognormal", "median": 0.01, "sigma": 0.5, "never": 0.1}
    market = market_of(
        provider("a", 0.1, quick), provider("b", 0.12, quick), value=10, deadline=deadline, **terms
    )
    best, start = max(
        (surplus_at_prices(market, {"a": 0, "b": start}), start) for start in np.arange(80) / 1000
    )
    solution = solved(market, mechanism="posted")
    assert solution.expected_revenue == pytest.approx(best, abs=3e-4)
    assert starts(solution)["b"] == pytest.approx(start, rel=0.25)


def test_a_delay_cost_is_a_straight_curve_and_a_level_curve_is_none():
    market = random_market(1, 5)
    assert solved(market | {"delay_cost": 20}) == solved(market | {"value_curve": [[0.5, 0]]})
    assert solved(market | {"value_curve": [[1, 1], [2, 0]]}) == solved(market)
    assert solved(market | {"delay_cost": 0}) == solved(market)


@pytest.mark.parametrize(("seed", "kind"), [(0, "discrete"), (1, "empirical"), (2, "lognormal")])
def test_no_lie_pays_under_a_falling_value(seed, kind):
    market = Market.model_validate(random_market(seed, 5, [kind], classes=seed, delay_cost=3))
    assert max(each.gain for each in audit(market, steps=8)) < 1e-3


def test_the_audit_shows_that_posted_prices_reward_a_lie():
    market = market_of(provider("a", 0.1, fixed(0.5), None))
    (found,) = audit(Market.model_validate(market), mechanism="posted", steps=8)
    assert found.gain == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"value_curve": [[1, 0.5], [2, 0.6]]}, r"point 2, \[2, 0.6\], rises"),
        ({"value_curve": [[-1, 0.5]]}, r"point 1, \[-1, 0.5\]"),
        ({"delay_cost": -1}, "delay_cost"),
        ({"delay_cost": 1, "value_curve": [[1, 0.5]]}, "not both"),
    ],
)
def test_a_value_that_rises_is_refused(terms, words):
    with pytest.raises(ValidationError, match=words):
        Market.model_validate(market_of(**terms))


@pytest.mark.parametrize("planner", ["exact", "branch-and-bound", "paper-heuristic"])
def test_the_planners_for_exponentials_name_one_that_takes_a_falling_value(planner):
    with pytest.raises(OutOfReach, match=r"falling value.*'fast'"):
        solved(random_market(0, 3, ["sure-exponential"], delay_cost=1), planner=planner)


def test_only_posted_prices_do_without_a_prior():
    sure = [
        provider(name, bid, fixed(0.5, never=0.5), None) for name, bid in [("a", 0.1), ("b", 0.2)]
    ]
    assert len(solved(market_of(*sure, budget=0.3), mechanism="posted").plan) == 2
    assert starts(solved(market_of(*sure, budget=0.29), mechanism="posted")) == {"a": 0}
    with pytest.raises(ValueError, match="'a' has no cost_prior"):
        solved(market_of(*sure))


@pytest.mark.parametrize("mechanism", ["wgpa", "posted", "single", "simultaneous"])
@pytest.mark.parametrize("terms", [{}, {"delay_cost": 1}], ids=str)
def test_a_running_hire_stays_at_time_zero_and_takes_no_part_of_the_cap(mechanism, terms):
    running = [
        provider("stalled", 0, fixed(9), None) | {"running": True},
        provider("working", 0, fixed(0.25, never=0.5), None) | {"running": True},
    ]
    others = [provider(name, bid, fixed(0.5, never=0.2)) for name, bid in [("a", 0.3), ("b", 0.35)]]
    market = market_of(*running, *others, max_hires=1, **terms)
    solution = solved(market, mechanism=mechanism)
    wait = 0.25 if mechanism in ("wgpa", "posted") else 0
    assert starts(solution) == {"stalled": 0, "working": 0, "a": wait}
    paid = 0.3 if mechanism == "posted" else 0.35
    assert [hire.payment for hire in solution.plan] == pytest.approx([0, 0, paid], abs=1e-3)
    assert list(starts(solved(market | {"max_hires": 0}))) == ["stalled", "working"]


def test_a_provider_that_is_known_to_be_free_starts_at_once():
    slow = {"kind": "lognormal", "median": 0.6, "sigma": 0.5}
    market = random_market(0, 4, ["lognormal"], delay_cost=1)
    market["providers"].append(provider("free", 0, slow, FREE))
    assert starts(solved(market))["free"] == 0
