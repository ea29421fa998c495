"""What a new process imports and compiles. `simultaneous` has the kernel that compiles soonest."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.auction.markets import NOT_MONOTONE, solved
from tests.support.outside import ROOT


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    )


def compiles(env):
    done = python(
        *("-m", "hedgebid", "solve", "-", "--json", "--mechanism", "simultaneous"),
        input=json.dumps(NOT_MONOTONE),
        env=env,
    )
    expected = solved(NOT_MONOTONE, mechanism="simultaneous").virtual_surplus
    assert json.loads(done.stdout)["virtual_surplus"] == pytest.approx(expected)
    return done.stderr.count("Compiling the auction solver")


def test_it_compiles_once_and_says_so(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert [compiles(env), compiles(env)] == [1, 0]


def test_it_works_with_nowhere_to_keep_a_cache(tmp_path):
    # Files stand where the folders would go, since permissions do not bind root.
    package = tmp_path / "hedgebid_marketplace"
    source = ROOT / "marketplace" / package.name
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := package / "auction" / "kernels" / "__pycache__").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "below"))
    assert compiles(os.environ | places | {"PYTHONPATH": str(tmp_path)}) == 1
    assert not list(tmp_path.rglob("*.nbi"))


def test_settings_and_market_files_need_neither_numba_nor_scipy():
    modules = "hedgebid_marketplace.settings, hedgebid_marketplace.offline.market_files"
    loaded = python("-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert "hedgebid_marketplace.auction.priors" in loaded
    assert not {"numba", "scipy"} & set(loaded)
