"""`hedgebid status` and `hedgebid task`, on a running market's store."""

import json
import re

import pytest
import typer
from typer.testing import CliRunner

from hedgebid.cli import status, task
from tests.web.market import failing


@pytest.fixture
def run(live, monkeypatch):
    """In this process, which saves a second for each command."""
    monkeypatch.setenv("HEDGEBID_DIR", str(live.processes.market))
    monkeypatch.delenv("HEDGEBID_DATABASE_URL", raising=False)
    app = typer.Typer()
    app.command("status")(status.command)
    app.command("task")(task.command)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_status_shows_skills_providers_and_tasks(live, hedged):
    done = live.processes.run("status", "--skill", "scan")
    assert done.returncode == 0
    for line in (
        r"Running: up\.",
        r"scan +1 +\d +100\.0% \(>?\d+\.\d%\) .* up",
        rf"scan +flaky +1 +0 +1 +- +{hedged.hires[0].payment:g}",
        r"office:letter-1 +scan +completed +steady",
    ):
        assert re.search(line, done.stdout.decode()), line


def test_the_terminal_has_the_pages_facts(live, hedged, run):
    told, shown = (
        json.loads(run("task", "letter-1", "--json").stdout),
        live.data("task", key="office:letter-1"),
    )
    assert told | {"age": 0} == shown | {"age": 0}
    listed = json.loads(run("status", "--skill", "scan", "--json").stdout)
    curves = live.data("curves", skill="scan")
    for provider in listed["providers"]:
        assert provider["learned"] == curves.get(provider["provider"])
    assert curves["steady"]["results"] == curves["flaky"]["failed"] == 1


def test_task_tells_the_whole_story(hedged, run):
    told = run("task", "office:letter-1").stdout
    assert told.startswith("office:letter-1: completed by steady after")
    assert re.search(r"greedy +7\.654321 +above the max price", told)
    assert "the best single provider, flaky" in told
    events = re.findall(r"(?m)^ +[\d.]+ m?s  (\w+)", told)
    assert " ".join(events) == (
        "submitted bid bid bid planned hired paid failed hired paid result ended"
    )


def test_an_id_may_be_partial_if_it_is_unique(live, run):
    live.provide("twin", "twins")
    for consumer, name in ("shop", "twin-1"), ("shop", "twin-10"), ("mall", "twin-10"):
        live.outsource("twins", consumer=consumer, task_id=name)
    assert run("task", "twin-1").stdout.startswith("shop:twin-1:")
    assert run("task", "mall:twi").stdout.startswith("mall:twin-10:")
    several = run("task", "twin-10")
    assert (several.exit_code, "mall:twin-10, shop:twin-10" in several.stderr) == (2, True)


def test_agents_cannot_draw_on_the_terminal(live, run):
    codes = "\x1b[2J\r\x07\u202e[red]x"
    live.provide("painter", "paint", failing(codes), cost=0.01, duration=5)
    live.provide("printer", "paint", cost=0.3, duration=5)
    live.outsource("paint", codes, task_id="painted", value=100, description=codes)
    told = run("task", "painted").stdout
    assert told.count(r"\x1b[2J\r\x07\u202e[red]x") == 3
    assert told.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["task", "%"], "`hedgebid status` lists"),
        (["task", ""], "give a task's id"),
        (["status", "--status", "done"], "use one of bidding"),
        (["status", "--skill", "a/b"], "the skill"),
    ],
)
def test_bad_input_says_what_to_do(hedged, run, arguments, advice):
    done = run(*arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert advice in done.stderr


def test_without_a_market_nothing_is_created(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "none"))
    done = run("status")
    assert (done.exit_code, "hedgebid up" in done.stderr) == (2, True)
    assert not (tmp_path / "none").exists()
