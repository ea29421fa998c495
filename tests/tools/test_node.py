"""The Node example, and the official AsyncAPI schema. Both come from npm."""

import json
import os
import shutil
import subprocess

import jsonschema
import pytest

from tests.support.outside import ROOT, program
from tests.support.processes import Processes


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    for name in "package.json", "provider.js":
        shutil.copy(ROOT / "examples/node" / name, folder)
    quietly = ["--prefer-offline", "--no-audit", "--no-fund", "--ignore-scripts"]
    done = subprocess.run(
        [program("npm"), "install", "@asyncapi/specs@6", *quietly],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"npm failed: {done.stderr}")
    return folder / "provider.js"


@pytest.fixture(scope="module")
def exams(example):
    """Side by side, since an exam mostly waits."""
    source, refusal = example.read_text(), 'send({ kind: "decline", task, reason: "no open bid" });'
    assert source.count(refusal) == 1
    # With few places and slow work, the exam can fill it.
    small = example.with_name("small.js")
    small.write_text(source.replace("PLACES = 8", "PLACES = 2").replace("N = 0.3", "N = 1.2"))
    broken = example.with_name("broken.js")
    broken.write_text(source.replace(refusal, "start({ ends: now() + deadline }, hire);"))
    with Processes(example.parent) as processes:
        yield {
            path.stem: processes.hedgebid("conform", "--", program("node"), path, ready=None)
            for path in (small, broken)
        }


def test_it_wins_a_task_and_leaves_cleanly(example, exams, tmp_path):
    with Processes(tmp_path) as processes:
        url = processes.up().wait_for(r"mqtt://\S+")[0]
        secret = tmp_path / "secret"
        processes.run("accounts", "add", "js", "--role", "provider", "--password-file", secret)
        login = {"URL": url, "USER": "js", "PASSWORD": secret.read_text().strip()}
        env = {f"HEDGEBID_{name}": value for name, value in login.items()}
        provider = processes.start(program("node"), example, env=env)
        done = processes.ask("shout", "héllo".encode(), deadline=60)
        assert (done.returncode, done.stdout.decode()) == (0, "HÉLLO"), done.stderr
        assert json.loads(processes.run("ledger", "--json").stdout)["balances"]["js"] >= 0.02
        assert provider.stop() == 0


def test_it_conforms(exams):
    exam = exams["small"]
    assert exam.wait() == 0, exam.output
    assert "0 failed, 0 skipped" in exam.stdout[-1]
    assert {"listing", "standing-bid", "places"} <= set(exam.output.split())


def test_a_copy_that_starts_any_hire_does_not(exams):
    exam = exams["broken"]
    assert exam.wait() == 1, exam.output
    exam.wait_for("FAILED +cancel-before-hire +it started a hire that came after its cancel")


def test_the_asyncapi_document_is_valid(example):
    document = json.loads((ROOT / "docs/asyncapi.json").read_text())
    schemas = example.parent / "node_modules/@asyncapi/specs/schemas"
    schema = json.loads((schemas / f"{document['asyncapi']}-without-$id.json").read_text())
    validator = jsonschema.Draft7Validator(schema)
    validator.validate(document)
    document["operations"]["send_calls"]["action"] = "publish"
    assert not validator.is_valid(document)
