import json
from itertools import compress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_marketplace.offline.backtest.replay import Plan, Replay, race
from hedgebid_marketplace.offline.backtest.trace import Trace
from hedgebid_marketplace.offline.measurements import read_measurements
from tests.support.outside import shared

TERMS = ("--value", 10, "--deadline", 3)


def backtest(*arguments):
    return CliRunner().invoke(build_app("backtest"), ["backtest", *map(str, arguments)])


def report(*arguments):
    result = backtest(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def policies(*arguments):
    return report(*arguments)["policies"]


@pytest.fixture(scope="module")
def stalls(tmp_path_factory):
    """Paired rows. a and b take 1 s, but each stalls on one task in five, by chance."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("traces") / "stalls.csv"
    rows = [f"{n},{t},{9 if random.random() < 0.2 else 1}" for t in range(400) for n in "ab"]
    path.write_text("\n".join(["provider,instance,duration_s", *rows]))
    return path


def test_known_prices_give_the_figures_worked_out_by_hand(stalls):
    found = policies(stalls, *TERMS, "--markets", 20, "--price", "a=0.3", "--price", "b=0.8")
    expected = {
        "single": (0.8, 0.3, 1),
        "simultaneous": (0.96, 1.1, 2),
        "p95-hedge": (0.8, 0.3, 1),  # Its 95th percentile is past the deadline.
        "wgpa": (0.96, 0.3 + 0.2 * 0.8, 1.2),
    }
    for name, figures in expected.items():
        policy = found[name]
        assert (policy["success"], policy["spend"], policy["hires"]) == pytest.approx(
            figures, abs=0.04
        )
        assert policy["revenue"] == pytest.approx(10 * policy["success"] - policy["spend"])
        assert policy["lead"] == pytest.approx(found["wgpa"]["revenue"] - policy["revenue"])
        assert policy["predicted_success"] == pytest.approx(policy["success"], abs=0.03)


def test_a_drawn_cost_is_paid_as_it_is_if_known_and_doubled_if_private(tmp_path):
    (path := tmp_path / "one.csv").write_text("provider,duration_s\n" + "a,1\n" * 40)
    found = report(path, *TERMS, "--markets", 100, "--max-cost", 2)
    single = found["policies"]["single"]
    assert found["known_prices"]["single"]["spend"] == pytest.approx(single["spend"] / 2)
    # A lone bidder is paid the top of the prior.
    assert abs(single["spend"] - 2) < single["error"]["spend"] * 1.5 < 0.4


def test_equal_seeds_give_equal_figures(stalls):
    runs = [policies(stalls, *TERMS, "--markets", 3, "--seed", seed) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_learning_in_time_order_beats_one_provider(stalls):
    found = policies(stalls, *TERMS, "--live")
    assert found["single"]["lead"] > found["single"]["error"]["lead"] > 0
    assert found["wgpa"]["predicted_success"] == pytest.approx(found["wgpa"]["success"], abs=0.05)


def test_the_tables_lead_with_success_spend_and_times_on_both_readings(stalls):
    known, private, *_ = backtest(stalls, *TERMS, "--markets", 3).stdout.split("\n\n")
    for table, ours in (known, "posted"), (private, "wgpa"):
        header, *rows = table.splitlines()[-6:]
        assert header.split()[:5] == ["policy", "success", "spend", "median", "p99"]
        names = [ours, "single", "p95-hedge", "simultaneous", f"{ours}-independent"]
        assert [row.split()[0] for row in rows] == names
        assert all("±" in row and "missed" in row for row in rows)
    assert "±" not in backtest(stalls, *TERMS, "--markets", 1).stdout.splitlines()[2]


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    """`cheap` solves four tasks in five. `dear` solves all, and costs more on the fifth."""
    rows = ["provider,instance,duration_s,outcome,Cost (USD)"]
    for task in range(400):
        hard = task % 5 == 0
        rows.append(f"cheap,{task},1,{'failed' if hard else 'ok'},{'' if task == 7 else 0.1}")
        rows.append(f"dear,{task},1.5,ok,{3 if hard else 0.5}")
    (path := tmp_path_factory.mktemp("traces") / "billed.csv").write_text("\n".join(rows))
    return path


@pytest.mark.parametrize("live", [("--markets", 10), ("--live",)], ids=["halves", "live"])
def test_a_hire_is_charged_the_cost_in_its_own_row(billed, live):
    found = report(billed, *TERMS, *live)
    known, private = found["known_prices"], found["policies"]
    # The backup meets only the hard tasks, so it costs 3, and not its mean of 1.
    assert known["posted-independent"]["spend"] == pytest.approx(0.1 + 0.2 * 3, abs=0.05)
    assert private["wgpa-independent"]["spend"] == pytest.approx(1.4, abs=0.1)
    assert known["single"]["spend"] == pytest.approx(1, abs=0.05)
    assert (known["single"]["median_time"], known["posted-independent"]["median_time"]) == (1.5, 1)


def test_a_price_or_cost_none_replaces_the_costs_in_the_file(billed):
    priced = report(billed, *TERMS, "--markets", 2, "--price", "dear=0.01")
    assert priced["known_prices"]["single"]["spend"] == pytest.approx(0.01)
    drawn = report(billed, *TERMS, "--markets", 2, "--cost", "none", "--max-cost", 0.001)
    assert drawn["known_prices"]["single"]["spend"] < 0.001


@pytest.mark.parametrize("fall", [("--delay-cost", 2), ("--value-curve", "3:0.4,30:0.4")])
def test_a_value_that_falls_brings_the_backup_forward(tmp_path, fall):
    rows = ["a,0.1"] * 900 + ["a,2.5"] * 100 + ["b,0.2"] * 1000
    (path := tmp_path / "tail.csv").write_text("\n".join(["provider,duration_s", *rows]))
    options = (path, *TERMS, "--markets", 5, "--price", "a=0.1", "--price", "b=1")
    level = report(*options)["known_prices"]["posted"]
    assert (level["median_time"], level["p99_time"]) == (0.1, 2.5)
    found = report(*options, *fall)["known_prices"]
    assert found["posted"]["p99_time"] == pytest.approx(0.3, abs=0.05)
    assert found["posted"]["spend"] == pytest.approx(0.1 + 0.1 * 1, abs=0.02)
    mean_wait = 0.9 * 0.1 + 0.1 * 2.5
    assert found["single"]["revenue"] == pytest.approx(10 - 2 * mean_wait - 0.1, abs=0.06)


def test_what_limits_the_figures_is_said(tmp_path):
    table = "provider,duration_s,status\na,1,ok\na,2,timeout\nb,8,ok\nb,9,ok\nlone,1,ok\n"
    (path := tmp_path / "thin.csv").write_text(table)
    notes = backtest(path, *TERMS, "--markets", 2, "--price", "a=0.1").stderr
    for note in ("single row: lone", "rough: a, b", "failures: 1", "No price", "not paired"):
        assert note in notes
    hopeless = backtest(path, "--value", 0.01, "--deadline", 0.1, "--markets", 2)
    assert "Nobody was worth hiring" in hopeless.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--value", 0), "the value must be"),
        (("--value", "nan"), "the value must be"),
        (("--deadline", -1), "the deadline must be"),
        (("--deadline", "inf"), "the deadline must be"),
        (("--delay-cost", -1), "delay_cost"),
        (("--value-curve", "1:0.5,2:0.7"), "point 2, [2, 0.7], rises"),
        (("--value-curve", "1:0.5,soon"), "point 2, 'soon'"),
        (("--value-curve", "1:0.5", "--delay-cost", 1), "not both"),
        (("--cost", "bill"), "no column 'bill'"),
        (("--max-cost", 0), "the highest cost must be"),
        (("--markets", 0), "number of markets"),
        (("--markets", 10**9), "number of markets"),
        (("--seed", -1), "the seed"),
        (("--price", "0.5"), "PROVIDER=AMOUNT"),
        (("--price", "a=free"), "PROVIDER=AMOUNT"),
        (("--price", "a=-1"), "the price of 'a'"),
        (("--price", "a=nan"), "the price of 'a'"),
        (("--price", "z=1"), "the providers are a, b"),
        (("--price", "a=1", "--price", "a=2"), "two prices"),
    ],
)
def test_a_bad_option_is_refused_by_name(stalls, options, cause):
    result = backtest(stalls, *TERMS, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (None, "Check the path"),
        ("provider,latency\na,1\n", "--unit"),
        ("provider,duration_s\na,1\nb,2\n", "two rows"),
        ("provider,duration_s\n" + "".join(f"p{n},1\n" for n in range(101)) * 2, "limit is 100"),
    ],
    ids=["absent", "no unit", "too few rows", "too many providers"],
)
def test_a_bad_file_is_refused_by_name(tmp_path, table, cause):
    if table:
        (tmp_path / "runs.csv").write_text(table)
    result = backtest(tmp_path / "runs.csv", *TERMS)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("live", [(), ("--live",)], ids=["halves", "live"])
@pytest.mark.parametrize(("row", "success"), [("0,ok", 1), ("0,failed", 0), ("9,timeout", 0)])
def test_rows_that_are_all_alike(tmp_path, row, success, live):
    (path := tmp_path / "alike.csv").write_text("provider,duration_s,status\n" + f"a,{row}\n" * 30)
    found = policies(path, *TERMS, "--markets", 5, *live)
    assert {policy["success"] for policy in found.values()} == {success}


def test_no_instance_is_in_both_halves(stalls):
    known, unseen = Trace.of(read_measurements([stalls]), 3).halves(np.random.default_rng(0))
    assert len(known.tasks) == len(unseen.tasks) == 200
    assert not set(known.tasks) & set(unseen.tasks)


@settings(max_examples=15)
@given(starts=st.dictionaries(st.sampled_from("ab"), st.sampled_from([0, 0.5, 1, 1.5, 2, 2.5])))
def test_a_replay_agrees_with_racing_each_task(stalls, starts):
    trace, plan = Trace.of(read_measurements([stalls]), 3), Plan(starts, 0)
    races = [
        race(plan, {name: trace.columns[name].run(name, row) for name, row in rows.items()}, 3)
        for rows in trace.in_order(400, np.random.default_rng(0))
    ]
    played = Replay(trace, 3).play(plan, {"a": 1, "b": 1})
    assert played.hires == pytest.approx(np.mean([len(runs) for runs in races]))
    won = [any(run.outcome == "ok" for run in runs) for runs in races]
    assert played.success == pytest.approx(np.mean(won))
    ends = [max(run.start + run.seconds for run in runs) for runs in compress(races, won)]
    assert played.times @ played.chances == pytest.approx(sum(ends) / 400)


def test_unpaired_rows_are_replayed_in_every_combination(tmp_path):
    (path := tmp_path / "loose.csv").write_text("provider,duration_s\na,1\na,9\nb,1.5\nb,9")
    replay = Replay(Trace.of(read_measurements([path]), 3), 3)
    played = replay.play(Plan({"a": 0, "b": 1}, 0), {"a": 1, "b": 1})
    assert (played.times.tolist(), played.chances.tolist()) == ([1, 2.5], [0.5, 0.25])


def test_on_sat_solvers_planning_for_correlation_is_what_gains():
    trace = shared("traces/sat11_hand.csv")
    found = policies(trace, "--value", 10, "--deadline", 1000, "--markets", 8)
    assert found["single"]["lead"] > 0.7
    assert found["simultaneous"]["lead"] > 0.3
    assert found["wgpa-independent"]["lead"] > 2
    assert found["wgpa"]["predicted_success"] == pytest.approx(found["wgpa"]["success"], abs=0.05)
