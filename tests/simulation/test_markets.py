"""Whole markets under random faults. `python -m tests.simulation` runs many more."""

import os
import subprocess
import sys

import pytest

from tests.simulation.run import simulate
from tests.support.outside import ROOT

BATCH = 25


@pytest.mark.parametrize("first", range(0, 200, BATCH))
def test_the_invariants_hold(first):
    verdicts = [simulate(seed) for seed in range(first, first + BATCH)]
    if failures := [str(verdict) for verdict in verdicts if verdict.breaches]:
        pytest.fail("\n".join(failures), pytrace=False)
    # A storm in which nothing happens would prove nothing.
    entries = [entry for verdict in verdicts for entry in verdict.world.market.transcript]
    assert {"hire", "cancel", "failure", "verdict", "withdraw"} <= {entry.kind for entry in entries}
    assert any(entry.faults for entry in entries)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(4455, id="a released provider's backup falls due during a pause"),
        pytest.param(8412, id="an account's second process bids while the plan is being made"),
        pytest.param(20013, id="a standing bid's rate gives a sum that floats round up"),
        pytest.param(20052, id="a skill is paused while a task waits"),
        pytest.param(20059, id="an idle provider misses the roll call"),
        pytest.param(30167, id="a standing bid misses its hire, and then the roll call"),
    ],
)
def test_they_hold_in_rare_cases(seed):
    verdict = simulate(seed)
    assert not verdict.breaches, str(verdict)


def test_a_seed_replays_exactly_in_another_process():
    verdicts = [simulate(seed) for seed in range(8)]
    replay = subprocess.run(
        [sys.executable, "-m", "tests.simulation", "--seeds", "8", "--transcript"],
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "random"},
        capture_output=True,
        text=True,
    )
    for verdict in verdicts:
        assert str(verdict.world.market.transcript) in replay.stdout, replay.stderr
