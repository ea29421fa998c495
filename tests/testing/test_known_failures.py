"""Failures that users of similar systems report, each staged and shown not to happen here."""

import asyncio

import pytest

TERMS = {"value": 100, "deadline": 600, "max_price": 1}
# Declared by both of two providers, it plans one hire at once and its backup 100 s later.
FLAKY = {"kind": "deterministic", "time": 100, "never": 0.2}


async def first_and_backup(market, **first):
    first = await market.provider("first", "ocr", cost=0.1, declares=FLAKY, **first)
    await market.provider("backup", "ocr", cost=0.3, declares=FLAKY, duration=10)
    return first


def planned_start(market, provider):
    plan = market.transcript.assert_one("minutes").message.award.plan
    return next(hire.start for hire in plan if hire.provider == provider)


@pytest.mark.parametrize("release_is_lost", [False, True])
async def test_a_cancel_during_bidding_frees_the_providers_capacity(market, release_is_lost):
    only = await market.provider("only", "ocr", cost=0.1, duration=1, concurrency=1)
    await market.provider("slow", "ocr", cost=None)
    market.faults.drop("call", to="slow", task="first")
    if release_is_lost:
        market.faults.drop("release", times=1)
    first = market.submit("ocr", 1, task_id="first", window=60, withdraw_after=0.5, **TERMS)
    await market.transcript.wait_for("bid", sender="only")
    assert only.in_flight == 1
    assert (await first).status == "cancelled"
    await asyncio.sleep(1)
    assert only.in_flight == 0
    assert (await market.outsource("ocr", 2, **TERMS)).winner == "only"
    market.transcript.assert_none("pass", sender="only")


async def test_a_cancel_that_arrives_before_its_hire_is_remembered(market):
    provider = await market.provider("a", "ocr", cost=0.1, duration=5)
    market.faults.delay("hire", seconds=2)
    outcome = await market.submit("ocr", "page", withdraw_after=0.1, **TERMS)
    await asyncio.sleep(10)
    hire, cancel = (market.transcript.find(kind)[0] for kind in ("hire", "cancel"))
    assert cancel.arrivals < hire.arrivals
    assert provider.runs == []
    assert (await outcome.receipt()).spent == 0
    assert market.balances == {}


@pytest.mark.parametrize("away", [0.5, 120], ids=["briefly", "until the repeats have ended"])
async def test_a_provider_that_was_reconnecting_hears_the_cancel(market, away):
    provider = await market.provider("a", "ocr", cost=0.1, duration=100, hang=True)
    task = market.submit("ocr", "page", withdraw_after=10, **TERMS)
    await asyncio.sleep(9.9)
    market.cut_off("a", seconds=away)
    assert (await task).status == "cancelled"
    await market.settle()
    assert market.transcript.find("cancel")[0].arrivals == []
    (run,) = provider.runs
    assert run.state == "cancelled"
    assert run.ended <= 10 + away + 2


@pytest.mark.parametrize(("late", "status"), [("result", "cancelled"), ("withdraw", "completed")])
async def test_a_result_and_a_cancel_that_cross_give_one_outcome(market, late, status):
    await market.provider("a", "ocr", cost=0.1, duration=10)
    market.faults.delay(late, seconds=0.2)
    market.faults.delay(sender="auctioneer", seconds=0.3, where=lambda m: m.kind != "hire")
    await market.consumer()
    outcome = await market.submit("ocr", "page", withdraw_after=10.3, **TERMS)
    await market.settle()
    result, withdraw = (market.transcript.find(kind)[0] for kind in ("result", "withdraw"))
    assert result.at == pytest.approx(withdraw.at)
    assert {entry.message.status for entry in market.transcript.find("outcome")} == {status}
    assert outcome.status == status
    assert market.balances["a"] == outcome.spent


@pytest.mark.parametrize("after", [0, 2, 60], ids=["at once", "while it runs", "when it is over"])
async def test_a_redelivered_hire_runs_once(market, after):
    provider = await market.provider("a", "ocr", cost=0.1, duration=5)
    market.faults.double("hire", after=after)
    outcome = await market.outsource("ocr", "page", **TERMS)
    await asyncio.sleep(100)
    assert len(market.transcript.assert_one("hire").arrivals) == 2
    assert len(provider.runs) == 1
    assert market.balances["a"] == outcome.spent


@pytest.mark.parametrize("after", [0, 60])
async def test_a_doubled_or_reordered_confirmation_pays_once(market, after):
    await market.provider("a", "ocr", cost=0.1, duration=0.2)
    market.faults.reorder("started")
    market.faults.double(sender="a", after=after + 0.3)
    outcome = await market.outsource("ocr", "page", **TERMS)
    await asyncio.sleep(100)
    assert len(market.transcript.find("started")[0].arrivals) == 2
    assert market.transcript.find("started")[0].arrivals[0][1] == pytest.approx(0.2)
    assert market.balances == {"a": outcome.spent, "consumer": -outcome.spent}
    assert outcome.spent == market.transcript.assert_one("hire").message.payment


@pytest.mark.parametrize("seconds", [-300, 300])
@pytest.mark.parametrize("who", ["a", "consumer", "auctioneer"])
async def test_a_clock_five_minutes_off_leaves_deadlines_alone(market, who, seconds):
    await market.crash("auctioneer")
    market.skew(who, seconds=seconds)
    await market.restart("auctioneer")
    provider = await market.provider(
        "a", "ocr", cost=0.1, declares=20, duration=lambda call: float(call.description)
    )
    terms = TERMS | {"deadline": 60}
    quick, slow = await asyncio.gather(
        market.submit("ocr", "page", description="59", **terms),
        market.submit("ocr", "page", description="61", **terms),
    )
    assert (quick.status, slow.status) == ("completed", "expired")
    assert market.now == pytest.approx(60)
    await market.settle()
    assert [run.ended for run in provider.runs] == pytest.approx([59, 60])


async def test_a_dead_provider_is_not_waited_for(market):
    await first_and_backup(market, hang=True)
    task = market.submit("ocr", "page", **TERMS)
    await asyncio.sleep(5)
    await market.crash("first")
    outcome = await task
    assert planned_start(market, "backup") >= 100
    assert [(hire.provider, hire.state, hire.at) for hire in outcome.hires] == [
        ("first", "absent", 0),
        ("backup", "won", pytest.approx(6)),
    ]
    # Nor does the next auction wait out its window for the dead one's bid.
    assert (await market.outsource("ocr", "page", **TERMS)).hires[0].at == 0


async def test_the_backup_starts_as_soon_as_the_first_hire_fails(market):
    await first_and_backup(market, duration=0.25, fail=True)
    outcome = await market.outsource("ocr", "page", **TERMS)
    assert planned_start(market, "backup") >= 100
    assert market.transcript.assert_one("hire", to="backup").at == 0.25
    assert (outcome.winner, outcome.elapsed) == ("backup", 10.25)
