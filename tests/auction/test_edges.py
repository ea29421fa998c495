"""Markets whose answers can be worked out by hand, and the planners' limits."""

import math

import pytest
from pydantic import ValidationError
from scipy import stats

from hedgebid.auction import Market, OutOfReach
from tests.auction.markets import (
    PRIORS,
    exponential,
    fixed,
    market_of,
    provider,
    random_market,
    rents,
    solved,
)

PLANNERS = ["auto", "exact", "fast", "branch-and-bound", "paper-heuristic"]
MECHANISMS = ["wgpa", "single", "simultaneous", "pairing", "full-information"]
PAIR = provider("a", 0.1, exponential(1)), provider("b", 0.2, exponential(2))
CHEAP = provider("cheap", 0.1, {"kind": "discrete", "times": [1, 4], "probabilities": [0.5, 0.5]})
CHEAP_THEN_SURE = market_of(CHEAP, provider("sure", 0.4, fixed(1)), value=3, deadline=2)


def rows(solution):
    return {
        hire.provider: pytest.approx((hire.start, hire.hire_probability, hire.payment), abs=1e-6)
        for hire in solution.plan
    }


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(
    "market",
    [
        market_of(),
        market_of(*PAIR, value=0),
        market_of(*PAIR, deadline=0),
        market_of(*PAIR, budget=0.99),
        market_of(*PAIR, value=0.1),
        market_of(provider("dear", 1.01, exponential(9)), provider("late", 0, fixed(2))),
    ],
)
def test_nobody_is_hired(market, mechanism):
    solution = solved(market, mechanism=mechanism)
    assert (solution.plan, solution.success_probability, solution.expected_spend) == ((), 0, 0)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("rate", [1e-6, 1e-2, 1, 1e6])
def test_a_lone_provider_is_paid_the_most_it_could_have_bid(planner, rate):
    worth = -4 * math.expm1(-rate)
    solution = solved(market_of(provider("a", 0, exponential(rate))), planner=planner)
    assert solution.virtual_surplus == pytest.approx(worth)
    assert solution.plan[0].payment == pytest.approx(min(worth / 2, 1))


@pytest.mark.parametrize("planner", PLANNERS)
def test_zero_bids_all_start_at_once(planner):
    market = market_of(*(provider(name, 0, exponential(1)) for name in "abc"))
    solution = solved(market, planner=planner)
    assert [hire.start for hire in solution.plan] == [0, 0, 0]
    assert solution.success_probability == pytest.approx(1 - math.exp(-3))


@pytest.mark.parametrize("duration", [exponential(1), fixed(0.5, never=0.5)])
def test_equal_providers_are_taken_by_id_and_earn_nothing(duration):
    market = market_of(*(provider(f"p{k:02}", 0.1, duration) for k in reversed(range(20))))
    solution = solved(market)
    assert solution.plan[0].provider == "p00"
    assert [hire.payment for hire in solution.plan] == pytest.approx([0.1] * len(solution.plan))


def test_a_bid_below_its_prior_counts_as_the_bottom():
    prior = {"kind": "uniform", "low": 0.2, "high": 1}
    low, bottom = (market_of(PAIR[0], provider("b", b, exponential(2), prior)) for b in (0, 0.2))
    assert solved(low) == solved(bottom)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(
    "hopeless",
    [
        exponential(1) | {"never": 1},
        fixed(5),
        {"kind": "discrete", "times": [], "probabilities": []},
    ],
)
def test_a_provider_that_never_finishes_changes_nothing(planner, hopeless):
    crowded = market_of(*PAIR, provider("0", 0, hopeless))
    assert rows(solved(crowded, planner=planner)) == {
        hire.provider: (hire.start, hire.hire_probability, hire.payment)
        for hire in solved(market_of(*PAIR), planner=planner).plan
    }


@pytest.mark.parametrize("planner", ["exact", "fast"])
def test_a_result_at_a_start_prevents_it_and_one_at_the_deadline_counts(planner):
    idle = provider("idle", 0, exponential(1) | {"never": 1})
    market = CHEAP_THEN_SURE | {"providers": [*CHEAP_THEN_SURE["providers"], idle]}
    solution = solved(market, planner=planner)
    assert rows(solution) == {"cheap": (0, 1, 0.2), "sure": (1, 0.5, 1)}
    assert solution.virtual_surplus == pytest.approx(2.4)


@pytest.mark.parametrize("mechanism", ["single", "simultaneous"])
def test_the_benchmarks_without_stages(mechanism):
    assert rows(solved(CHEAP_THEN_SURE, mechanism=mechanism)) == {"sure": (0, 1, 0.85)}


def test_full_information_pays_the_bids():
    solution = solved(CHEAP_THEN_SURE, mechanism="full-information")
    assert rows(solution) == {"cheap": (0, 1, 0.1), "sure": (1, 0.5, 0.4)}
    assert not solution.truthful


def test_pairing_pays_the_lower_bidder_its_partners_bid():
    assert rows(solved(CHEAP_THEN_SURE, mechanism="pairing")) == {"cheap": (0, 1, 0.4)}


def test_a_budget_is_counted_in_decimals():
    prior = {"kind": "uniform", "low": 0, "high": 0.1}
    free = [provider(name, 0, exponential(1), prior) for name in "abcde"]
    assert len(solved(market_of(*free, budget=0.3)).plan) == 3


@pytest.mark.parametrize("planner", ["exact", "fast"])
def test_a_provider_that_fails_on_the_same_tasks_is_no_backup(planner):
    easy_only, hard_only = [fixed(0.5), fixed(9)], [fixed(9), fixed(0.5)]
    market = market_of(
        provider("first", 0.1, easy_only),
        provider("alike", 0.15, easy_only),
        provider("unlike", 0.3, hard_only),
        classes=[3, 1],
    )
    solution = solved(market, planner=planner)
    assert rows(solution) == {"first": (0, 1, 0.15), "unlike": (0.5, 0.25, 1)}
    assert solution.success_probability == 1


def test_a_scipy_distribution_gives_the_answer_of_its_own_kind():
    frozen = market_of(provider("a", 0.1, stats.expon()), provider("b", 0.2, stats.expon(0, 0.5)))
    found, best = solved(frozen), solved(market_of(*PAIR))
    assert found.virtual_surplus == pytest.approx(best.virtual_surplus, abs=1e-6)
    assert rents(frozen, found) == pytest.approx(rents(frozen, best), abs=1e-4)
    with pytest.raises(ValidationError, match="frozen scipy distribution"):
        Market.model_validate(market_of(provider("a", 0.1, stats.gamma)))


def test_nobody_starts_at_the_deadline():
    market = market_of(PAIR[0], provider("b", 0.4, stats.poisson(1)), deadline=0.5)
    assert [hire.start < 0.5 for hire in solved(market).plan] == [True, True]


def test_a_deadline_far_beyond_the_durations_still_gives_a_prompt_backup():
    quick = {"kind": "lognormal", "median": 1e-3, "sigma": 0.5}
    market = market_of(
        provider("a", 0.1, quick | {"never": 0.3}), provider("b", 0.3, quick), deadline=1e4
    )
    solution = solved(market)
    assert solution.virtual_surplus == pytest.approx(4 - 0.2 - 0.3 * 0.6, abs=1e-6)
    assert solution.plan[1].start < 0.1


def test_exact_reaches_twenty_exponentials_and_five_providers_on_sixteen_steps():
    twenty = [provider(f"p{k}", k / 100, exponential(k / 20)) for k in range(1, 21)]
    times = [step / 16 for step in range(1, 17)]
    five = [
        provider(f"p{k}", k / 20, {"kind": "discrete", "times": times, "probabilities": [p] * 16})
        for k, p in enumerate([0.02, 0.03, 0.04, 0.05, 0.06], 1)
    ]
    for market in market_of(*twenty, value=10), market_of(*five, value=10):
        best = solved(market, planner="exact", payments=False)
        found = solved(market, planner="fast", payments=False)
        assert best.optimal and not found.optimal
        assert found.virtual_surplus == pytest.approx(best.virtual_surplus, rel=1e-3)


@pytest.mark.parametrize(
    ("planner", "market"),
    [
        (
            "exact",
            market_of(*(provider(f"p{k}", k / 1e4, exponential(k / 99)) for k in range(1, 99))),
        ),
        ("exact", random_market(0, 40, ["on-eighths"])),
        ("exact", random_market(0, 3, ["lognormal"])),
        ("branch-and-bound", random_market(0, 17, ["sure-exponential"])),
        ("paper-heuristic", CHEAP_THEN_SURE),
    ],
)
def test_a_planner_out_of_reach_names_fast(planner, market):
    with pytest.raises(OutOfReach, match="'fast'"):
        solved(market, planner=planner)
    assert solved(market, payments=False).plan


def test_a_thousand_providers():
    market = random_market(0, 1000, ["on-eighths"], list(PRIORS.values()))
    few = market | {"providers": market["providers"][:50]}
    assert solved(market, payments=False).virtual_surplus > solved(few).virtual_surplus
