"""Replay agrees with true recordings, and finds what was planted."""

import asyncio
import copy
import time

import pytest

from hedgebid.testing import Market
from hedgebid_marketplace.service.inbound import admission
from hedgebid_marketplace.task import planning, watchdog
from tests.simulation.run import simulate
from tests.tools.markets import backup, crowded, findings_of, lines_of, recording_of, rough


@pytest.fixture(scope="module")
def original():
    return asyncio.run(backup(payloads=True))


@pytest.fixture
def lines(original):
    return copy.deepcopy(original)


def verdicts(lines, **options):
    return [finding.verdict for finding in findings_of(lines, **options)]


@pytest.mark.parametrize("payloads", [False, True])
async def test_a_true_recording_is_the_same(payloads):
    assert verdicts(await backup(payloads=payloads)) == ["same", "same"]


@pytest.mark.parametrize("payloads", [False, True])
async def test_so_is_one_with_results_in_json(market, payloads):
    await market.provider("a", "ocr", cost=0.1, duration=1, standing=True)
    await market.outsource("ocr", {"page": 1}, value=10, deadline=60, max_price=1)
    await market.settle()
    assert verdicts(recording_of(market, payloads=payloads)) == ["same"]


@pytest.mark.parametrize("seed", [0, 1, 2, 9])
async def test_so_is_one_of_a_busy_market_on_a_bad_network(seed):
    found = verdicts(await rough(seed))
    assert len(found) >= 6
    assert set(found) == {"same"}


async def test_so_is_one_whose_tasks_wait_to_be_opened_and_for_a_place(monkeypatch):
    monkeypatch.setattr(admission, "_MOST_LOAD", 8)
    lines = await crowded(1)
    receipts = {line["message"]["task"]: line["message"] for line in lines_of(lines, "receipt")}
    called = {line["message"]["task"].partition(":")[2] for line in lines_of(lines, "call")}
    assert receipts.keys() - called
    assert any(line["message"].get("full") for line in lines_of(lines, "minutes"))
    assert verdicts(lines) == ["same"] * len(receipts)


def test_crashes_and_outages_raise_no_alarm():
    # From 22 on, these have tasks that send no call, and answers that overtake their questions.
    worlds = [simulate(seed).world for seed in [*range(10), 22, 29, 60, 95, 30101, 30172]]
    markets = [world.market for world in worlds if not world.broken]
    found = [each for market in markets for each in verdicts(recording_of(market, jitter=0.01))]
    assert "different" not in found
    assert found.count("same") > 0.75 * len(found)
    assert "partial" in found


async def test_an_auctioneer_that_stalls_is_late_and_not_different():
    async with Market(virtual_time=False) as market:
        await market.provider("a", "ocr", cost=0.1, hang=True, declares=0.01)
        task = market.submit("ocr", "page", value=1000, deadline=1, max_price=1)
        await market.transcript.wait_for("call")
        time.sleep(1.5)
        await task
        await market.settle()
    assert verdicts(recording_of(market), tolerance=0.25) == ["late"]
    assert verdicts(recording_of(market), tolerance=300) == ["same"]


@pytest.mark.parametrize(("start", "end"), [(15, 45), (15, 30), (30, 70), (-1, 100)])
def test_a_recorder_that_stalls_raises_no_alarm(lines, start, end):
    for line in lines[1:]:
        if start < line["at"] < end:
            line["at"] = end
    assert verdicts(lines) == ["same", "same"]


@pytest.mark.parametrize(
    ("kind", "change", "saying"),
    [
        ("payment", {"amount": 0.123}, "amount 0.123"),
        ("hire", {"payment": 0.123}, "payment 0.123"),
        ("hire", {"payload": {"type": "text", "data": "secret pagE"}}, "hire to a/"),
        ("cancel", {"void": True}, "void True"),
        ("outcome", {"winner": "a"}, "winner a"),
        ("outcome", {"result": {"type": "text", "data": "forged result"}}, "outcome completed"),
        ("receipt", {"spent": 9.0}, "spent 9.0"),
        ("call", {"max_price": 2.0}, "max_price 2.0"),
    ],
)
def test_a_changed_decision_is_found_on_its_line(lines, kind, change, saying):
    line = lines_of(lines, kind)[0]
    line["message"] |= change
    first, second = findings_of(lines, hasty=True)
    assert (first.verdict, first.line) == ("different", lines.index(line) + 1)
    assert saying in first.recorded
    assert first.replayed.startswith(kind)
    assert second.verdict == "same"


@pytest.mark.parametrize("kind", ["hire", "payment", "cancel", "release", "result"])
def test_a_missing_message_is_found(lines, kind):
    task = lines_of(lines, kind)[0]["message"]["task"]
    gone = [line for line in lines_of(lines, kind) if line["message"]["task"] == task]
    assert verdicts([line for line in lines if line not in gone]) == ["different", "same"]


def test_a_plan_that_pays_less_than_a_bid(lines):
    lines_of(lines, "minutes")[0]["message"]["award"]["plan"][0]["payment"] = 50_000
    assert findings_of(lines)[0].detail == "the plan pays a 0.05, less than its bid of 0.1"


def test_a_state_machine_that_hires_backups_later(lines, monkeypatch):
    due_at = planning.due_at
    monkeypatch.setattr(planning, "due_at", lambda task, hire: due_at(task, hire) + hire.start / 10)
    for finding in findings_of(lines, hasty=True):
        assert finding.verdict == "different"
        assert finding.recorded.startswith("hire to b/")


def test_a_state_machine_that_leaves_the_losers_running(lines, monkeypatch):
    monkeypatch.setattr(watchdog, "stop_hiring", lambda *_: None)
    found = findings_of(lines, hasty=True)
    assert [finding.recorded[:11] for finding in found] == ["cancel to a"] * 2


def test_a_state_machine_that_raises(lines, monkeypatch):
    monkeypatch.setattr(watchdog, "complete", lambda *_: 1 / 0)
    assert "raises ZeroDivisionError" in findings_of(lines, hasty=True)[0].replayed


def test_a_recording_may_end_or_begin_anywhere(lines):
    for cut in range(1, len(lines)):
        assert not {"late", "different"} & set(verdicts(lines[:cut])), cut
        gap = {"at": lines[cut]["at"], "gap": True}
        assert not {"late", "different"} & set(verdicts([lines[0], gap, *lines[cut:]])), cut


def test_a_gap_leaves_the_tasks_outside_it_checked(lines):
    gaps = [{"at": at, "gap": True} for at in (10, 30)]
    before = [line for line in lines[1:] if line["at"] < 10]
    after = [line for line in lines[1:] if line["at"] > 30]
    assert verdicts([lines[0], *before, *gaps, *after]) == ["partial", "same"]
