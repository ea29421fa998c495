"""`watch`, `replay` and `conform` in real processes."""

import json
import signal
import stat
import sys

import pytest

from tests.support.processes import HEDGEBID, Processes

PROVIDE = (*HEDGEBID, "provide", "--skill", "shout", "--cost", "0.1")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture(scope="module")
def exam(tmp_path_factory):
    """It mostly waits, so it runs beside the other tests."""
    with Processes(tmp_path_factory.mktemp("exam")) as processes:
        provider = (*PROVIDE, "--name", "mine", "--", "cat")
        yield processes.hedgebid("conform", "--name", "mine", "--json", "--", *provider, ready=None)


def test_watching_and_replaying_a_live_market(processes, exam, tmp_path):
    plain, whole = tmp_path / "plain.jsonl", tmp_path / "whole.jsonl"
    market = processes.up()
    watcher = processes.hedgebid("watch", "--record", plain, on="stderr")
    only = ("--kind", "outcome", "--skill", "shout")
    picky = processes.hedgebid("watch", "--record", whole, "--payloads", *only, on="stderr")
    processes.provide("upper", "shout", 0.1, "tr", "a-z", "A-Z")
    assert processes.ask("shout", b"secret").stdout == b"SECRET"
    watcher.wait_for(r"auctioneer -> upper +hire .*payload=<bytes, 6 bytes>")
    watcher.wait_for("receipt")
    assert processes.ask("other", b"", "--json", deadline=1).returncode == 1
    watcher.wait_for("receipt .*unawarded")
    assert picky.stop(signal.SIGINT) == 0
    again = processes.run("watch", "--record", whole)
    assert (again.returncode, b"replaces nothing" in again.stderr) == (2, True)
    assert picky.stdout
    assert all("outcome" in line and "U0VDUkVU" in line for line in picky.stdout)

    assert market.stop() == 0
    watcher.wait_for("lost the broker")
    assert watcher.stop() == 0
    for encoded in "c2VjcmV0", "U0VDUkVU":
        assert encoded in whole.read_text()
        assert encoded not in plain.read_text() + watcher.output
    assert json.loads(plain.read_text().splitlines()[-1])["gap"]
    assert stat.S_IMODE(plain.stat().st_mode) == 0o600
    # A loaded machine may be late, but never different.
    done = processes.run("replay", plain, "--json", "--tolerance", 30)
    assert (done.returncode, json.loads(done.stdout)["same"]) == (0, 2), done.stdout


def test_watch_leaves_no_file_without_a_market(processes, tmp_path):
    path = tmp_path / "recording.jsonl"
    done = processes.run("watch", "--record", path)
    assert (done.returncode, path.exists()) == (2, False)
    assert b"hedgebid up" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["watch", "--kind", "bids"], "'bids' is no kind of message"),
        (["replay", "absent.jsonl"], "cannot read absent.jsonl"),
        (["conform", "--", "node provider.js"], "there is no shell"),
        (
            ["conform", "--", sys.executable, "-c", "exit('oops')"],
            "oops\nhedgebid: the provider exited",
        ),
    ],
)
def test_mistakes_are_explained(processes, arguments, complaint):
    done = processes.run(*arguments)
    assert done.returncode == 2
    assert complaint in done.stderr.decode()


def test_hedgebid_provide_conforms(exam):
    assert exam.wait() == 0, exam.output
    report = json.loads("".join(exam.stdout))
    assert report["passed"] == len(report["checks"])
