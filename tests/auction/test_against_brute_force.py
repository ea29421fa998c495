import itertools

import numpy as np
import pytest

from tests.auction import oracle
from tests.auction.markets import PRIORS, random_market, rents, solved, with_bid


def virtual_costs(market):
    return np.array([2 * each["bid"] for each in market["providers"]])


@pytest.mark.parametrize("seed", range(9))
def test_exponential_plans_equal_the_best_of_all_orders(seed):
    cap = {"max_hires": 2} if seed % 4 == 3 else {}
    market = random_market(seed, 4, ["sure-exponential"], **cap)
    best = oracle.best_over_orders(market, virtual_costs(market))
    for planner in "exact", "branch-and-bound", "fast":
        assert solved(market, planner=planner).virtual_surplus == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_two_exact_planners_agree(seed):
    cap = {"max_hires": 2 + seed % 3} if seed % 2 else {}
    market = random_market(seed, 8, ["sure-exponential"], **cap)
    if seed % 5 == 0:
        market = with_bid(market, "p3", 0)
    exact, paper = solved(market, planner="exact"), solved(market, planner="branch-and-bound")
    assert exact.virtual_surplus == pytest.approx(paper.virtual_surplus, abs=1e-9)
    assert rents(market, exact) == pytest.approx(rents(market, paper), abs=1e-9)


@pytest.mark.parametrize("classes", [0, 3])
@pytest.mark.parametrize("seed", range(20))
def test_discrete_plans_equal_the_best_of_all_plans(seed, classes):
    cap = {"max_hires": 2} if seed % 4 == 3 else {}
    market = random_market(seed, 4, ["on-eighths"], classes=classes, **cap)
    best = oracle.best_on_lattice(market, virtual_costs(market), steps=8)
    assert solved(market, planner="exact").virtual_surplus == pytest.approx(best, abs=1e-9)
    assert best * 0.99 <= solved(market, planner="fast").virtual_surplus <= best + 1e-9


@pytest.mark.parametrize("classes", [0, 2])
@pytest.mark.parametrize("seed", range(8))
def test_single_and_simultaneous_are_the_best_of_their_kind(seed, classes):
    market = random_market(seed, 6, ["on-eighths"], classes=classes)
    costs = virtual_costs(market)
    single = oracle.best_on_lattice(market | {"max_hires": 1}, costs, steps=1)
    together = oracle.best_on_lattice(market, costs, steps=1)
    assert solved(market, mechanism="single").virtual_surplus == pytest.approx(single)
    assert solved(market, mechanism="simultaneous").virtual_surplus == pytest.approx(together)


@pytest.mark.parametrize(
    ("prior", "kind"), list(itertools.product(PRIORS, ["sure-exponential", "on-eighths"]))
)
def test_a_rent_is_the_area_under_the_hire_probability(prior, kind):
    market = random_market(len(prior), 3, [kind], [PRIORS[prior]])
    solution = solved(market, planner="exact")
    name = solution.plan[-1].provider

    def chance(bid):
        plan = solved(with_bid(market, name, bid), planner="exact", payments=False).plan
        return sum(hire.hire_probability for hire in plan if hire.provider == name)

    bid = next(each["bid"] for each in market["providers"] if each["id"] == name)
    tolerance = 1e-5 if kind == "on-eighths" else 1e-3
    least, most = oracle.area_under(chance, bid, PRIORS[prior]["high"], tolerance)
    assert least - 2e-5 <= rents(market, solution)[name] <= most + 2e-5
