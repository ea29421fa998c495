import json
import sys

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_marketplace.auction import Market, solve
from hedgebid_marketplace.learning import HISTORY_LIMIT, SkillLearner
from hedgebid_marketplace.offline.measurements.fitting import task_records
from hedgebid_marketplace.settings import load_settings
from hedgebid_marketplace.store import open_store

TABLE = """provider,latency_ms,status
\x1b[2J[bold]a,1000,ok
b,0,failed
b,2000,ok
b,3000,timeout
b,4000,ok
dead,0,failed
"""


def fit(*arguments, **options):
    return CliRunner().invoke(build_app("fit"), ["fit", *map(str, arguments)], **options)


def test_json_has_the_counts_and_durations_that_a_market_accepts(write):
    providers = json.loads(fit(write(TABLE), "--json").stdout)["providers"]
    b = providers["b"]
    assert (b["samples"], b["failed"], b["timeouts"], b["median_ok"]) == (4, 1, 1, 3)
    assert providers["dead"]["median_ok"] is None

    def success(name, deadline):
        prior = {"kind": "uniform", "low": 0, "high": 1}
        bidder = {"id": name, "bid": 0.1, "cost_prior": prior} | providers[name]
        fields = {key: bidder[key] for key in ("id", "bid", "cost_prior", "duration")}
        market = Market.model_validate({"value": 9, "deadline": deadline, "providers": [fields]})
        return solve(market).success_probability

    # The failure never finishes, and the timeout goes on like the one run that outlasted it.
    assert [success("b", deadline) for deadline in (1, 2, 9)] == pytest.approx([0, 0.25, 0.75])
    assert success("dead", 9) == 0


def test_the_table_shows_renamings_and_no_escape_codes():
    result = fit("-", input=TABLE)
    assert result.stdout.splitlines()[2].split() == ["b", "4", "1", "1", "3", "3.9"]
    assert "becomes 2J_bold_a" in result.stderr
    assert "\x1b" not in result.output


def test_bad_input_ends_with_status_2_and_a_reason(write, tmp_path):
    table = write(TABLE, "good.csv")
    for arguments, reason in [
        ([write("provider,latency\na,1\n")], "--unit"),
        ([tmp_path / "absent.csv"], "Check the path"),
        ([tmp_path], "Check the path"),
        ([table, "--plot", "curves.txt"], ".png"),
        ([table, "--plot", tmp_path / "absent" / "curves.png"], "cannot write"),
    ]:
        result = fit(*arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert reason in result.stderr


def test_the_plot_has_every_provider(write, tmp_path):
    assert fit(write(TABLE + "_c,0,ok\n"), "--plot", tmp_path / "curves.svg").exit_code == 0
    drawing = (tmp_path / "curves.svg").read_text()
    assert all(f"<!-- {name} -->" in drawing for name in ("b", "dead", "_c"))


def test_a_plot_without_matplotlib_says_how_to_get_it(write, tmp_path, monkeypatch):
    monkeypatch.delitem(
        sys.modules, "hedgebid_marketplace.offline.measurements.plot", raising=False
    )
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "hedgebid[plots]" in fit(write(TABLE), "--plot", tmp_path / "curves.png").stderr


def test_a_history_pairs_runs_on_one_task(read):
    table = "provider,task,duration_s,status\na,x,1,ok\na,y,2,failed\nb,x,3,timeout\na,x,4,ok\n"
    tasks = [
        [(run.provider, run.outcome, run.seconds) for run in record.runs]
        for record in task_records(read(table), at=0)
    ]
    assert tasks == [[("a", "ok", 1), ("b", "censored", 3)], [("a", "failed", 2)], [("a", "ok", 4)]]


def test_a_long_history_keeps_the_last_runs_of_everyone_interleaved(read):
    rows = [f"{name},{n}" for name in "ab" for n in range(HISTORY_LIMIT)]
    records = task_records(read("\n".join(["provider,duration_s", *rows])), at=0)
    assert len(records) < HISTORY_LIMIT
    last = [(record.runs[0].provider, HISTORY_LIMIT - record.runs[0].seconds) for record in records]
    assert last[-4:] == [("a", 2), ("b", 2), ("a", 1), ("b", 1)]


def test_seeding_reaches_the_learner_once(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "market"))
    monkeypatch.delenv("HEDGEBID_DATABASE_URL", raising=False)
    table = write(TABLE)
    assert fit(table, "--seed-history", "not a skill").exit_code == 2
    assert "added 6 of 6 runs" in fit(table, "--seed-history", "ocr").stderr
    assert "already has" in fit(table, "--seed-history", "ocr").stderr
    with open_store(load_settings()) as store:
        summary = SkillLearner(store.history.load("ocr").records()).summary("b")
    assert (summary.ok, summary.failed, summary.censored) == (2, 1, 1)
