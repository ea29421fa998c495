"""`hedgebid run`, and handlers that fork, as processes over the real broker."""

import json
import signal
import sys

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from tests.support.processes import eventually, is_gone

FORKS = """
import multiprocessing, os, sys, time
from hedgebid import Provider

provider = Provider("forker")

def forks(_):
    ends = []
    for _ in range(5):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        child.start()
        child.terminate()
        child.join(20)
        ends.append(child.exitcode)
    if not (pid := os.fork()):
        sys.exit(3)
    return [*ends, os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])]

async def forks_on_the_loop(payload):
    return forks(payload)

provider.skill("fork-in-thread", cost=0.1)(forks)
provider.skill("fork-on-loop", cost=0.1)(forks_on_the_loop)
if __name__ == "__main__":
    provider.run()
"""

VERSION = """
import os, time
from hedgebid import Provider

provider = Provider("reloader")

@provider.skill("version", cost=0.1)
def version(go: str) -> str:
    print("working", flush=True)
    while not os.path.exists(go):
        time.sleep(0.02)
    return "%s"

provider.run()  # `hedgebid run` must not serve it twice
"""


@pytest.mark.parametrize("loop", ["uvloop", "asyncio"])
def test_forked_children_end_when_told_and_leave_their_provider_alone(live, tmp_path, loop):
    (script := tmp_path / "forks.py").write_text(FORKS)
    if loop == "uvloop":
        provider = live.hedgebid("run", f"{script}:provider")
    else:
        provider = live.start(sys.executable, script, on="stderr")
    for skill in ("fork-in-thread", "fork-on-loop"):
        assert json.loads(live.ask(skill, b"").stdout) == [-signal.SIGTERM] * 5 + [3]
    assert provider.stop() == 0


def test_a_reload_waits_for_the_running_hire_and_survives_a_broken_edit(live, tmp_path):
    (source := tmp_path / "worker.py").write_text(VERSION % "one")
    (tmp_path / "payload").write_text(str(go := tmp_path / "go"))
    running = live.hedgebid("run", "worker:provider", "--reload", "--app-dir", tmp_path)
    terms = "--value", 10, "--deadline", 100, "--max-price", 1
    with (tmp_path / "payload").open() as payload:
        asking = live.hedgebid("ask", "version", *terms, ready=None, stdin=payload)
    running.wait_for("working")
    source.write_text("def broken(")
    running.wait_for("draining", on="stderr")
    go.touch()
    assert (asking.wait(), asking.stdout) == (0, ["one"])
    running.wait_for("waiting for a change", on="stderr")
    source.write_text(VERSION.replace("reloader", "reloaded") % "two")
    running.wait_for("reloaded is ready")
    assert live.ask("version", bytes(go)).stdout == b"two"
    children = [child.pid for child in running.descendants()]
    assert running.stop(signal.SIGINT) == 0
    eventually(lambda: all(map(is_gone, children)))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("shop", "must be MODULE:PROVIDER"),
        ("nowhere.deep:provider", "no module 'nowhere.deep'"),
        ("shop:provider", "try shop:seller"),
        ("shop:Provider", "not a Provider"),
        ("shop:seller", "has no skill"),
        ("needy:provider", "No module named 'absent'"),
    ],
)
def test_a_wrong_target_exits_2_with_its_cause(target, cause, tmp_path, monkeypatch):
    (tmp_path / "shop.py").write_text("from hedgebid import Provider\nseller = Provider('s')")
    (tmp_path / "needy.py").write_text("import absent")
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("hedgebid_broker.logs.log_to_stderr", lambda level: None)
    done = CliRunner().invoke(build_app("run"), ["run", target, "--app-dir", str(tmp_path)])
    sys.modules.pop("shop", None)
    assert done.exit_code == 2
    assert cause in done.stderr


NESTS = """
import hedgebid

provider = hedgebid.Provider("nester", concurrency=1)

@provider.skill("nest", cost=0.1, standing=True)
def nest(depth: int) -> int:
    below = depth and hedgebid.outsource("nest", depth - 1, value=9, deadline=20, max_price=1)
    return 1 + (below and below.result)
"""


def test_a_blocking_handler_lends_its_only_place_to_its_own_task(live, tmp_path):
    (script := tmp_path / "nests.py").write_text(NESTS)
    live.hedgebid("run", f"{script}:provider")
    assert live.ask("nest", b"2").stdout.strip() == b"3"
