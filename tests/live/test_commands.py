"""`hedgebid provide` and `hedgebid ask`, as processes over the real broker."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.outside import program
from tests.support.processes import HEDGEBID, eventually, is_gone

TERMS = ("--value", 10, "--deadline", 100, "--max-price", 1)
# It ignores SIGTERM, and has a child in its process group and one that has left it.
HANG = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
children = [subprocess.Popen(["sleep", "300"], start_new_session=own) for own in (False, True)]
with open(sys.argv[1] + ".new", "w") as file:
    print(os.getpid(), *[child.pid for child in children], file=file)
os.rename(file.name, sys.argv[1])
time.sleep(300)
"""


def hanging(pids):
    return sys.executable, "-S", "-c", HANG, pids


def started(pids):
    eventually(pids.exists)
    return [int(pid) for pid in pids.read_text().split()]


def test_gzip_through_two_providers_restores_a_file_and_needs_no_numerical_stack(live):
    timed = {"PYTHONPROFILEIMPORTTIME": "1"}
    provider = live.provide("zip-1", "gzip", 0.02, program("gzip"), "-c", env=timed)
    live.provide("zip-2", "gzip", 0.05, "gzip", "-c")
    with Path(sys.executable).open("rb") as file:
        original = file.read(900_000)
    asked = live.ask("gzip", original, env=timed)
    assert asked.returncode == 0
    assert subprocess.check_output([program("gunzip")], input=asked.stdout) == original
    assert provider.stop() == 0
    for log in (provider.output, asked.stderr.decode()):
        imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
        assert "pydantic" in imported
        assert not imported & {"numpy", "scipy", "numba", "sqlalchemy", "httpx"}


def test_a_hanging_provider_is_backed_up_killed_and_paid(live, tmp_path):
    pids = tmp_path / "pids"
    live.provide("cheap", "hang", 0.01, *hanging(pids), flags=("--duration", 0.5))
    live.provide("dear", "hang", 0.3, "cat", flags=("--duration", 0.5))
    asked = live.ask("hang", b"\xff", "--json", deadline=8)
    receipt = json.loads(asked.stdout)
    assert (asked.returncode, receipt["status"], receipt["winner"]) == (0, "completed", "dear")
    assert receipt["result_base64"] == "/w=="
    cheap, dear = receipt["hires"]
    assert (cheap["provider"], cheap["state"]) == ("cheap", "cancelled")
    assert cheap["at"] < dear["at"] < 8
    assert cheap["payment"] >= 0.01 and dear["payment"] >= 0.3
    assert receipt["spent"] == pytest.approx(cheap["payment"] + dear["payment"])
    balances = json.loads(live.run("ledger", "--json").stdout)["balances"]
    assert (balances["cheap"], balances["dear"]) == (cheap["payment"], dear["payment"])
    eventually(lambda: all(map(is_gone, started(pids))))


def test_ctrl_c_cancels_the_task_and_prints_its_receipt(live, tmp_path):
    live.provide("slow", "interrupt", 0.1, *hanging(tmp_path / "pids"))
    asking = live.hedgebid("ask", "interrupt", *TERMS, "--json", ready=None)
    pids = started(tmp_path / "pids")
    assert asking.stop(signal.SIGINT) == 1
    assert json.loads(asking.stdout[0])["status"] == "cancelled"
    assert "Traceback" not in asking.output
    eventually(lambda: all(map(is_gone, pids)))


def test_sigterm_finishes_the_running_hire_first(live, tmp_path):
    go = tmp_path / "go"
    script = 'until [ -e "$0" ]; do sleep 0.05; done; echo done'
    provider = live.provide("leaving", "drain", 0.1, "sh", "-c", script, go)
    asking = live.hedgebid("ask", "drain", *TERMS, ready=None)
    hired = json.loads(provider.wait_for(".*hired.*", on="stderr")[0])
    assert hired["task"].startswith("consumer:")
    provider.signal(signal.SIGTERM)
    provider.wait_for("draining", on="stderr")
    go.touch()
    assert (asking.wait(), asking.stdout, provider.wait()) == (0, ["done\n"], 0)


@pytest.mark.parametrize("ending", ["killed", "signalled-twice"])
def test_a_provider_that_ends_abruptly_is_noticed_and_leaves_no_orphan(live, tmp_path, ending):
    script = 'sleep 300 & echo $$ $! > "$0.new"; mv "$0.new" "$0"; wait'
    provider = live.provide(ending, ending, 0.1, "sh", "-c", script, tmp_path / "pids")
    asking = live.hedgebid("ask", ending, *TERMS, "--json", ready=None)
    pids = started(tmp_path / "pids") + [child.pid for child in provider.descendants()]
    if ending == "killed":
        provider.stop(signal.SIGKILL)
    else:
        provider.signal(signal.SIGTERM)
        provider.wait_for("draining", on="stderr")
        assert provider.stop(timeout=20) == 0
    eventually(lambda: all(map(is_gone, pids)))
    assert asking.wait() == 1
    assert json.loads(asking.stdout[0])["status"] == "failed"


def test_each_way_to_get_no_result_has_its_own_message(live, no_market):
    script = r"printf 'bad \033[2J input\n' >&2; exit 3"
    live.provide("faulty", "fails", 0.5, "sh", "-c", script)
    for asked, status, words in [
        (no_market.ask("fails", b""), 2, "hedgebid up"),
        (live.ask("unheard-of", b""), 1, "no provider offers"),
        (live.ask("fails", b"", max_price=0.1), 1, "no bid was worth hiring"),
        (live.ask("fails", b""), 1, r"exit status 3: bad \x1b[2J input"),
        (live.run("ask", "fails", "--value", 1, "--deadline", 5), 2, "max"),
        (live.ask("fails", bytes(2 << 20)), 2, "over the market's limit"),
    ]:
        assert (asked.returncode, asked.stdout) == (status, b"")
        [line] = asked.stderr.decode().splitlines()
        assert words in line
        assert line.count("exit status 3") <= 1


def test_a_result_that_cannot_be_written_can_be_fetched_again(live):
    live.provide("once", "unwritten", 0.1, "cat")
    with Path("/dev/full").open("wb") as full:
        asking = [*HEDGEBID, "ask", "unwritten", *map(str, TERMS)]
        first = subprocess.run(
            asking, input=b"x", stdout=full, stderr=subprocess.PIPE, env=live.env
        )
    task = re.search(r"--id (\w+)", first.stderr.decode())[1]
    assert live.ask("unwritten", b"x", "--id", task).stdout == b"x"
    assert json.loads(live.run("ledger", "--json").stdout)["balances"]["once"] == 1


def test_a_file_of_lines_has_a_total_on_a_terminal(live, tmp_path):
    live.provide("cat", "counted", 0.1, "cat")
    (tmp_path / "lines").write_bytes(b"one\ntwo\nthree")
    terminal, its_end = pty.openpty()
    with (tmp_path / "lines").open("rb") as lines, os.fdopen(terminal, "rb", 0) as screen:
        asking = [*HEDGEBID, "ask", "counted", *map(str, TERMS), "--lines"]
        env = live.env | {"TERM": "xterm", "COLUMNS": "100"}
        printed = subprocess.check_output(asking, stdin=lines, stderr=its_end, env=env)
        assert (printed, b"0/3" in screen.read(4096)) == (b"one\ntwo\nthree\n", True)
    os.close(its_end)


def test_batches_of_lines_and_files(live, tmp_path):
    live.provide("grep", "batch", 0.1, "grep", "-v", "bad")
    lines = live.ask("batch", b"one\r\nbad\nthree", "--lines", max_price=0.5)
    assert (lines.returncode, lines.stdout) == (1, b"one\n\nthree\n")
    assert b"line 2: no result" in lines.stderr
    assert b"2 of 3 completed, spent 1.5" in lines.stderr

    files = {"a.txt": b"first\n", "big": bytes(2 << 20), "b c.txt": b"second\n"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    out = tmp_path / "out"
    asked = live.ask("batch", b"", *(tmp_path / name for name in files), "--out", out, "--json")
    statuses = [json.loads(line)["status"] for line in asked.stdout.splitlines()]
    assert (asked.returncode, statuses) == (1, ["completed", "unsent", "completed"])
    del files["big"]
    assert {path.name: path.read_bytes() for path in out.iterdir()} == files
