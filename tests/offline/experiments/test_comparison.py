import csv
import re
import subprocess
import sys

import numpy as np
import pytest

from hedgebid_marketplace.auction import Discrete, solve
from hedgebid_marketplace.offline.experiments import BENCHMARKS, compare
from hedgebid_marketplace.offline.experiments.markets import market_of, random_market
from hedgebid_marketplace.offline.experiments.runner import Runner
from hedgebid_marketplace.offline.experiments.scoring import hires_of
from tests.support.outside import ROOT

CASES = [{"value": 10, "deadline": 3, "providers": size} for size in (2, 5)]


def cheap_and_reliable(rng):
    durations = [
        Discrete(times=(1, 4), probabilities=(0.5, 0.5)),
        Discrete(times=(1,), probabilities=(1,)),
    ]
    return market_of((0.1, 0.4), durations, value=2, deadline=2)


def test_results_depend_on_the_seed_and_not_on_the_workers():
    alone, shared, other = (
        compare(random_market, cases=CASES, runs=60, seed=seed, workers=workers).values
        for seed, workers in ((0, 1), (0, 2), (1, 1))
    )
    assert np.array_equal(alone, shared)
    assert not np.array_equal(alone, other)


def test_every_metric_of_a_plan_that_is_known_by_hand():
    mechanisms = {"own": lambda market: [("p1", 1, 0.9), ("p0", 0, 0.2)], **BENCHMARKS}
    results = compare(cheap_and_reliable, mechanisms, runs=2, workers=1)
    assert {name: results.mean("own", name).value for name in results.metrics} == pytest.approx(
        {
            "revenue": 2 - 0.2 - 0.45,
            "virtual_revenue": 2 - 0.2 - 0.45,
            "welfare": 2 - 0.1 - 0.2,
            "success": 1,
            "spend": 0.65,
            "candidates": 2,
            "hires": 1.5,
            "dispersion": 1,
            "proven": 0,
        }
    )
    assert results.mean("wgpa", "virtual_revenue").value == pytest.approx(2 - 0.2 - 0.4)
    # Pairing keeps the cheap provider, at its partner's bid, on both readings.
    assert results.mean("pairing", "virtual_revenue").value == pytest.approx(1 - 0.4)


def test_listed_hires_score_as_the_engine_scores_them():
    mechanisms = {"engine": solve, "listed": lambda market: hires_of(solve(market))}
    results = compare(random_market, mechanisms, cases=CASES, runs=20, workers=1)
    assert results.samples("listed") == pytest.approx(results.samples("engine"))


def test_the_mechanisms_rank_as_theory_says_in_every_market():
    results = compare(random_market, cases=CASES[1:], runs=50, workers=1)
    order = ["single", "simultaneous", "wgpa", "full-information"]
    virtual = [results.samples(name, "virtual_revenue") for name in order]
    assert np.diff(virtual, axis=0).min() > -1e-7


@pytest.mark.parametrize("ranked", [False, True])
def test_the_readings_of_revenue_agree_only_if_costs_follow_their_prior(ranked):
    cases = [CASES[1] | {"ranked": ranked}]
    mechanisms = {"wgpa": BENCHMARKS["wgpa"]}
    results = compare(random_market, mechanisms, cases=cases, runs=600, workers=1)
    gap = results.samples("wgpa", "revenue") - results.samples("wgpa", "virtual_revenue")
    assert (abs(gap.mean()) > 3 * gap.std() / np.sqrt(600)) == ranked


def test_studies_share_runs():
    calls = []

    def trial(rng):
        calls.append(rng)
        return {"method": {"metric": rng.random()}}

    runner = Runner(runs=70, workers=1)
    first, second = (runner.run(trial, [{}]).samples("method", "metric") for _ in range(2))
    assert len(calls) == len(set(first)) == len(second) == 70


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    compare(cheap_and_reliable, {"=1+1": solve}, runs=2, workers=1).write_csv(tmp_path / "a.csv")
    [row] = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (row["method"], row["success"], row["success_ci95"]) == ("'=1+1", "1", "0")


@pytest.mark.parametrize(
    ("mechanism", "options", "reason"),
    [
        (lambda market: [], {"workers": 2}, "top level"),
        (lambda market: [("p0", 0, 1), ("p0", 1, 1)], {}, "at most once"),
        (lambda market: [("p0", 3, 1)], {}, "from 0 to the deadline"),
        (lambda market: [("nobody", 0, 1)], {}, "no provider 'nobody'"),
        (solve, {"cases": []}, "at least one case"),
    ],
)
def test_mistakes_are_named(mechanism, options, reason):
    with pytest.raises(ValueError, match=reason):
        compare(cheap_and_reliable, {"own": mechanism}, **{"runs": 2, "workers": 1} | options)


def test_the_example_runs():
    script = [sys.executable, ROOT / "examples" / "own_study.py"]
    output = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    gains = re.findall(r"providers: WGPA earns (\S+) ± (\S+)% more", output)
    assert [float(gain) > float(error) for gain, error in gains] == [True, True]
