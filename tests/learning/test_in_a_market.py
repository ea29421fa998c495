"""Learning through the real auctioneer. benchmarks/learning.py runs these at full length."""

import json

import numpy as np
import pytest

from tests.learning import scenarios
from tests.learning.histories import survival
from tests.learning.stages import SKILL, Row, real
from tests.support.outside import shared
from tests.support.processes import Processes, eventually


async def test_from_no_history_it_nears_a_planner_that_knew_the_trace():
    trace = shared("traces/sandbox_start.csv")
    figures = await scenarios.from_no_history(real, 0, trace, 1, tasks=400)
    assert figures["learner"] >= 0.95 * figures["informed"]


async def test_a_slowdown_costs_the_lead_and_recovery_regains_it():
    before, slow, after = await scenarios.slowdown(real, 0, phases=(60, 60, 150))
    assert np.mean(before) > 0.7
    assert scenarios.settles(slow, False) <= 30
    assert np.mean(after[-30:]) > 0.7


async def test_a_free_provider_that_never_delivers_is_suspended_for_longer_each_time():
    figures = await scenarios.cheat(real, 0, tasks=100)
    assert figures["suspensions"] == [60, 240, 960]
    assert (figures["hires"], figures["missed"]) == (10, 0)


async def test_a_provider_that_nearly_always_loses_is_still_estimated():
    figures = await scenarios.loser(real, 0, tasks=300)
    assert figures["wins"] < figures["races"] / 10
    assert figures["error"] < 0.1


async def test_what_was_learned_outlives_the_auctioneer():
    rows = {"liar": Row(0.1, 1.5), "modest": Row(0.1, 0.3), "cheat": Row(0, np.inf)}

    def known(learner):
        counts = [(s.ok, s.failed, s.censored) for s in map(learner.summary, rows)]
        return counts, learner.suspended_until("cheat", 0)

    def curve(learner):
        return survival(learner, "modest", [0.2, 0.5, 1], horizon=1)

    async with real(0) as stage:
        for name, declares in (("liar", 0.1), ("modest", 0.5), ("cheat", 0.01)):
            await stage.join(name, declares)
        for _ in range(40):
            await stage.task(rows, 1)
        (counts, until), before = await stage.read(known), await stage.read(curve)
        assert until > stage.now
        await stage.market.restart("auctioneer")
        await stage.pause(5)
        assert await stage.read(known) == (counts, until)
        assert await stage.read(curve) == pytest.approx(before, abs=0.02)
        result = await stage.task(rows, 1)
    assert result.completed
    assert "cheat" not in result.starts


async def test_the_class_of_a_task_decides_who_leads():
    seconds = {"small": {"cheap": 0.2, "strong": 0.3}, "large": {"cheap": 9, "strong": 0.8}}
    costs, led = {"cheap": 0.1, "strong": 0.4}, {"small": [], "large": []}
    async with real(0) as stage:
        for name in costs:
            await stage.join(name)
        for size in ["small", "large"] * 60:
            rows = {name: Row(cost, seconds[size][name]) for name, cost in costs.items()}
            led[size].append((await stage.task(rows, 1.5, size)).led_by("cheap"))
    assert np.mean(led["small"][-30:]) > 0.8
    assert np.mean(led["large"][-30:]) < 0.2


async def test_a_pin_outweighs_every_observation():
    pin = {"duration": {"kind": "deterministic", "time": 100}}
    rows = {"pinned": Row(0.01, 0.1), "other": Row(0.5, 0.5)}
    async with real(0, skills={SKILL: {"providers": {"pinned": pin}}}) as stage:
        for name in rows:
            await stage.join(name, declares=0.1)
        for _ in range(3):
            assert "pinned" in (await stage.task(rows, 1000)).starts
        for _ in range(30):
            assert "pinned" not in (await stage.task(rows, 2)).starts


def test_fit_seeds_a_running_market_and_the_next_one(tmp_path):
    table = tmp_path / "runs.csv"
    table.write_text("provider,duration_s,status\n" + "cheap,90,timeout\ndear,0.1,ok\n" * 200)
    with Processes(tmp_path) as processes:

        def first_hires():
            receipt = json.loads(processes.ask("copy", b"x", "--json").stdout)
            return [hire["provider"] for hire in receipt["hires"]][:1]

        up = processes.up()
        for name, cost in (("cheap", 0.1), ("dear", 0.5)):
            processes.provide(name, "copy", cost, "cat", flags=("--duration", 0.1))
        assert first_hires() == ["cheap"]
        assert processes.run("fit", table, "--seed-history", "copy").returncode == 0
        eventually(lambda: first_hires() == ["dear"])
        assert up.stop() == 0
        processes.up()
        eventually(lambda: first_hires() == ["dear"])
