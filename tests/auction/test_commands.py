import json
import re

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from tests.auction.markets import NOT_MONOTONE, exponential, market_of, provider, solved
from tests.support.outside import ROOT

PAGE = (ROOT / "docs" / "solver.md").read_text(encoding="utf-8")


def run(command, *options, markets, charset="utf-8"):
    text = "\n".join(map(json.dumps, markets))
    arguments = [command, "-", *map(str, options)]
    return CliRunner(charset).invoke(build_app(command), arguments, input=text)


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_json_has_one_line_for_each_market():
    done = run("solve", "--json", markets=[NOT_MONOTONE, market_of()])
    first, second = map(json.loads, done.stdout.splitlines())
    expected = solved(NOT_MONOTONE)
    assert [hire["payment"] for hire in first["plan"]] == [hire.payment for hire in expected.plan]
    assert first["plan"][0].keys() == {"provider", "start", "hire_probability", "payment"}
    assert second == {
        "plan": [],
        "success_probability": 0,
        "virtual_surplus": 0,
        "expected_spend": 0,
        "expected_revenue": 0,
        "optimal": True,
        "truthful": True,
    }


def test_the_manuals_market_prints_as_shown():
    printed = run("solve", markets=[json.loads(block("json"))]).stdout
    assert printed.split() == block("text").split()


def test_the_manuals_program_prints_as_shown(capsys):
    exec(block("python"), {})
    assert capsys.readouterr().out.splitlines() == re.findall("^# (.*)", block("python"), re.M)


def test_names_stay_text_in_the_table_and_the_figure(tmp_path):
    names = ["[red]$\\x$", "a\x1b[2Jb"]
    market = market_of(*(provider(name, 0, exponential(1)) for name in names))
    done = run("solve", "--plot", tmp_path / "plan.svg", markets=[market])
    assert names[0] in done.stdout and repr(names[1]) in done.stdout
    assert names[0] in (tmp_path / "plan.svg").read_text()


@pytest.mark.parametrize("command", ["solve", "audit"])
def test_an_ascii_terminal_gets_names_escaped(command):
    done = run(command, markets=[market_of(provider("café", 0, exponential(1)))], charset="ascii")
    assert "caf\\xe9" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--planner", "best"], "choose from auto, exact"),
        (["solve", "--mechanism", "vcg"], "choose from wgpa"),
        (["solve", "--plot", "plan.doc"], ".png"),
        (["solve", "--plot", "no/such/folder/plan.png"], "cannot write"),
        (["audit", "--provider", "nobody"], "no provider 'nobody'"),
    ],
)
def test_a_wrong_option_is_explained(arguments, message):
    done = run(*arguments, markets=[market_of()])
    assert done.exit_code == 2
    assert message in done.stderr


def test_a_market_out_of_reach_is_named_by_its_line():
    flaky = [provider(name, 0.1, exponential(1) | {"never": 0.5}) for name in "ab"]
    done = run("solve", "--json", "--planner", "exact", markets=[market_of(), market_of(*flaky)])
    assert done.exit_code == 2
    assert re.search("line 2: .*'fast'", done.stderr)


@pytest.mark.parametrize(
    ("planner", "code", "verdict"),
    [("exact", 0, "No fault found"), ("paper-heuristic", 1, "Not truthful for 1 of 1")],
)
def test_audit_exits_with_its_verdict(planner, code, verdict):
    options = "audit", "--planner", planner, "--provider", "p2"
    done = run(*options, markets=[NOT_MONOTONE])
    assert (done.exit_code, verdict in done.stdout) == (code, True)
    assert json.loads(run(*options, "--json", markets=[NOT_MONOTONE]).stdout)["passed"] != code
