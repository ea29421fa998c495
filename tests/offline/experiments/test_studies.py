import csv
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_marketplace.auction import solve
from hedgebid_marketplace.offline.experiments.markets import exponential_market, with_bid
from hedgebid_marketplace.offline.experiments.studies import STUDIES, wrong_beliefs
from hedgebid_marketplace.offline.experiments.studies.heuristic import is_monotone
from hedgebid_marketplace.offline.experiments.studies.two_populations import two_groups


def experiment(*arguments):
    return CliRunner().invoke(build_app("experiment"), ["experiment", *map(str, arguments)])


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_whole_evaluation_at_its_smallest(tmp_path):
    result = experiment("all", "--out", tmp_path / "new", "--runs", 2, "--workers", 1)
    folder = tmp_path / "new"
    assert result.stdout == f"{folder / 'report.html'}\n", result.output
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall('<h2 id="(.*?)"', page) == list(STUDIES)
    assert page.count("data:image/png") == len(list(folder.glob("*.png"))) >= len(STUDIES)
    assert not re.search('(?:src|href)="(?!data:|#)', page)
    assert all(table(path) for path in folder.glob("*.csv"))

    # The thresholds are 4(1/e − 1/e²)/2, 2/e² and 1/2.
    ours = [row["ours"] for row in table(folder / "examples-against-paper.csv")]
    assert ours[1:] == ["0.465", "0.465", "0.271", "0.500", "0.415", "0.465"]

    plans = [row["ours"] for row in table(folder / "hundred-against-paper.csv")]
    assert "0.74 at 0.00, 0.01 at 0.83" in plans[0]
    assert "0.6 at 0.00, 0.02 at 1.08" in plans[2]
    surpluses = np.array([float(re.search(r"\d\.\d+", plan)[0]) for plan in plans])
    assert (surpluses[1::2] > surpluses[::2]).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["nothing"], "two-populations"),
        (["all", "--runs", 1], "runs must be from 2"),
        (["all", "--runs", 10**9], "runs must be from 2"),
        (["all", "--seed", -1], "seed"),
        (["all", "--workers", 0], "workers"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, arguments, reason):
    result = experiment(*arguments, "--out", tmp_path / "new")
    assert result.exit_code == 2
    assert reason in result.stderr
    assert not (tmp_path / "new").exists()


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "taken").write_text("keep")
    assert "cannot write" in experiment("all", "--out", tmp_path / "taken").stderr
    assert (tmp_path / "taken").read_text() == "keep"


def test_the_help_names_every_study():
    text = re.sub(r"[\s│]|\x1b\[[\d;]*m", "", experiment("--help").output)
    assert ",".join(STUDIES) in text


def test_the_counterexample_to_proposition_5():
    bids, rates = (0.16, 0.21, 0.18, 0.31, 0.66, 0.66), (0.08, 0.15, 0.25, 0.4, 0.61, 0.73)
    market = exponential_market(bids, rates, value=4, deadline=3)
    sweep = [market, with_bid(market, "p2", 0.19)]
    chances = [
        hire.hire_probability
        for each in sweep
        for hire in solve(each, planner="paper-heuristic").plan
        if hire.provider == "p2"
    ]
    assert chances == pytest.approx([0.303, 0.960], abs=5e-4)
    assert not is_monotone(sweep, "p2", "paper-heuristic")
    assert is_monotone(sweep, "p2", "exact")


@pytest.mark.parametrize("seed", range(5))
def test_wrong_beliefs_are_scored_by_the_truth(seed):
    right, wrong = (
        wrong_beliefs.trial(np.random.default_rng(seed), value=10, deadline=3, error=error)["wgpa"]
        for error in (0, 40)
    )
    assert right["success"] == pytest.approx(right["predicted_success"])
    assert wrong["success"] != pytest.approx(wrong["predicted_success"])
    assert wrong["virtual_revenue"] < right["virtual_revenue"]


@pytest.mark.parametrize("slow", [0, 3, 10])
def test_two_populations_have_the_asked_share(slow):
    market = two_groups(np.random.default_rng(0), slow_share=slow / 10, value=4, deadline=1)
    kinds = [(bidder.bid <= 0.5, bidder.duration.rate <= 0.5) for bidder in market.providers]
    assert kinds == [(True, True)] * slow + [(False, False)] * (10 - slow)
