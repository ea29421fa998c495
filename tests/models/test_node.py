"""The official client for Node, from npm."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.models.upstream import ANSWER, USAGE
from tests.support.outside import program
from tests.support.processes import PATIENCE


def test_the_node_client_needs_only_a_url_and_a_key(market, tmp_path):
    quietly = ["--prefer-offline", "--no-audit", "--no-fund", "--ignore-scripts"]
    install = [program("npm"), "install", "--prefix", tmp_path, "openai@6", *quietly]
    if (done := subprocess.run(install, capture_output=True, text=True)).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"npm failed: {done.stderr}")
    market.sell("node-0", "node/good:1.0")
    market.sell("node-1", "node-stalls", "role_only", median_seconds=0.05)
    market.sell("node-2", "node-stalls", "bytewise", price=2, median_seconds=0.05)
    market.sell("node-3", "node-breaks", "ends_early")
    market.sell("node-4", "node-down", "down")
    script = shutil.copy(Path(__file__).with_name("client.mjs"), tmp_path)
    env = {"OPENAI_BASE_URL": f"{market.url}/v1", "OPENAI_API_KEY": market.key}
    done = subprocess.run(
        [program("node"), script], env=env, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "whole": [ANSWER, USAGE["total_tokens"]],
        "winner": "node-0",
        "hedged": ANSWER,
        "calls": ['{"x": 1}', "{}"],
        "listed": True,
        "vector": [4, 0.5, 0.5],
        "broken": {"code": "stream_broken"},
        "down": {"status": 502, "code": "all_failed"},
        "unknown": {"status": 404, "code": "model_not_found"},
    }
    assert len(market.upstream.seen("node-4")) == 1
