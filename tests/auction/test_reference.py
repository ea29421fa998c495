"""Answers computed by a separate implementation."""

import json
import statistics

import pytest

from tests.auction.markets import rents, solved
from tests.support.outside import shared

EXACT_FILES = ("exponential_exact", "discrete_exact", "priors_exact", "falling_exact")


def cases(*files):
    paths = [shared(f"reference/{file}.jsonl") for file in files]
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


PAPER = cases("paper")
HUNDRED = [case for case in PAPER if case["name"].startswith("hundred")]


def by_name(case):
    return case["name"]


@pytest.mark.parametrize(
    "case", cases(*EXACT_FILES) + [case for case in PAPER if case not in HUNDRED], ids=by_name
)
def test_exact_finds_the_optimum_and_each_rent(case):
    market, expected = case["market"], case["expected"]
    solution = solved(market, planner="exact")
    bids = {each["id"]: each["bid"] for each in market["providers"]}
    expected_rents = dict.fromkeys(bids, 0) | {
        hire["provider"]: hire["hire_probability"] * (hire["payment"] - bids[hire["provider"]])
        for hire in expected["plan"]
    }
    assert solution.optimal
    assert solution.virtual_surplus == pytest.approx(expected["virtual_surplus"], abs=1e-6)
    assert rents(market, solution) == pytest.approx(expected_rents, abs=1e-4)


@pytest.mark.parametrize("file", [*EXACT_FILES, "best_known"])
def test_fast_comes_close_to_the_best(file):
    shares = []
    for case in cases(file):
        expected = case["expected"]
        if best := expected.get("virtual_surplus", expected.get("virtual_surplus_at_least")):
            found = solved(case["market"], planner="fast", payments=False).virtual_surplus
            shares.append(min(found / best, 1))
    assert statistics.mean(shares) >= 0.9995
    assert min(shares) >= 0.99


@pytest.mark.parametrize("case", HUNDRED, ids=by_name)
def test_the_heuristic_gives_the_papers_plans_and_auto_the_best_known(case):
    market, expected = case["market"], case["expected"]
    heuristic = solved(market, planner="paper-heuristic", payments=False)
    starts = {hire.provider: hire.start for hire in heuristic.plan}
    assert starts == pytest.approx(expected["paper_heuristic_starts"], abs=1e-5)
    assert heuristic.virtual_surplus == pytest.approx(expected["paper_heuristic_virtual_surplus"])
    assert solved(market).virtual_surplus >= expected["virtual_surplus_at_least"] - 1e-9


@pytest.mark.parametrize(
    "case", [case for case in PAPER if "monotone" in case["name"]], ids=by_name
)
def test_the_heuristic_has_the_papers_fault(case):
    plan = solved(case["market"], planner="paper-heuristic").plan
    chance = next(hire.hire_probability for hire in plan if hire.provider == "p2")
    assert chance == pytest.approx(case["expected"]["paper_heuristic_p2_hire_probability"], 1e-5)
