"""`hedgebid status`, `task` and `admin`, on a running market's store."""

import json
import re

import pytest
import typer
from typer.testing import CliRunner

from hedgebid.cli import admin, status, task
from tests.support.processes import PATIENCE
from tests.web.market import Held, failing


@pytest.fixture
def run(live, monkeypatch):
    """In this process, which saves a second for each command."""
    monkeypatch.setenv("HEDGEBID_DIR", str(live.processes.market))
    monkeypatch.delenv("HEDGEBID_DATABASE_URL", raising=False)
    app = typer.Typer()
    app.command("status")(status.command)
    app.command("task")(task.command)
    app.add_typer(admin.command, name="admin")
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
        (["admin", "cancel", "letter-1"], "already ended as completed"),
        (["admin", "pause"], "name a skill, a provider, or both"),
        (["admin", "lift", "steady"], "is not suspended"),
        (["admin", "suspend", "steady", "--for", "soon"], "write it like 90s"),
        (["admin", "suspend", "nobody"], "give --skill"),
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


def test_an_operator_suspends_pauses_and_cancels(live, run):
    live.provide("first", "mend", cost=0.01)
    live.provide("second", "mend", (held := Held()).work, cost=0.5)
    assert live.outsource("mend").winner == "first"
    assert run("admin", "pause", "--provider", "second").exit_code == 0
    said = run("admin", "suspend", "first", "--for", "2h", "--why", "blank pages").stdout
    assert said == "Suspended first from mend for 2 h.\n"
    told = run("status", "--skill", "mend").stdout
    assert re.search(r"first is suspended from mend: .*blank pages", told)
    assert re.search(r"second .* online, paused", told)
    assert run("admin", "resume", "--provider", "second").exit_code == 0
    held.started.clear()  # It may have been the first task's backup.
    running = live.submit("mend", task_id="overruled")
    assert held.started.wait(PATIENCE)
    assert run("admin", "cancel", "overruled").stdout == "shop:overruled: cancelled\n"
    assert [hire.provider for hire in running.result(PATIENCE).hires] == ["second"]
    assert run("admin", "lift", "first").exit_code == 0
    assert live.outsource("mend").winner == "first"
    log = json.loads(run("admin", "log", "--last", "5", "--json").stdout)
    assert [one["kind"] for one in log] == ["lift", "cancel", "resume", "suspend", "pause"]
    assert all(one["state"] == "done" and "@" in one["who"] for one in log)


def test_a_chains_steps_are_shown_together(live, run):
    live.provide("linker", "link")
    for consumer, step in ("shop", "one"), ("shop", "two"), ("mall", "other"):
        live.outsource("link", consumer=consumer, task_id=f"job7-{step}", chain="job7")
    for name in "shop:job7", "job7-two":
        steps = run("task", name).stdout.partition("The steps of the chain job7, which spent 2")[2]
        assert re.findall(r"\w+:job7-\w+", steps) == ["shop:job7-one", "shop:job7-two"]


def test_status_points_out_a_pinned_name_that_is_no_provider(hedged, run, tmp_path):
    config = tmp_path / "market.toml"
    config.write_text("[skills.scan.providers.steady]\n[skills.scan.providers.stedy]\n")
    shown = json.loads(run("status", "--json", "--config", str(config)).stdout)
    assert shown["unknown_pins"] == ["skills.scan.providers.stedy"]
