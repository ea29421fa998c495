"""What a scripted provider can play beyond a plain bid and a result."""

import pytest

from hedgebid import BadRequest, JobFailed, StreamFailed

TERMS = {"value": 10, "deadline": 60, "max_price": 1}


async def test_functions_of_the_call_work_for_a_standing_bid_which_gets_none(market):
    script = {"cost": 0.1, "rate": 0.01, "duration": lambda call: call.size, "declares": 5}
    await market.provider("a", "ocr", standing=True, **script)
    outcome = await market.outsource("ocr", "page", size=7, mechanism="posted", **TERMS)
    assert (outcome.elapsed, outcome.spent) == (pytest.approx(7), 0.17)
    market.transcript.assert_none("call")


async def test_a_standing_bid_outlives_a_restart_whose_roll_call_is_lost(market):
    await market.provider("a", "ocr", cost=0.1, standing=True)
    market.faults.drop("roll_call", times=1)
    await market.restart("auctioneer")
    assert (await market.outsource("ocr", "page", **TERMS)).winner == "a"


async def test_a_standing_bid_of_none_is_not_lodged(market):
    await market.provider("a", "ocr", cost=None, standing=True)
    assert (await market.outsource("ocr", "page", **TERMS)).status == "unawarded"


async def test_only_a_provider_that_charges_is_metered(market):
    await market.provider("a", "ocr", cost=0.1, hang=True, charge=0.03)
    await market.provider("b", "asr", cost=0.1, hang=True)
    for skill in "ocr", "asr":
        await market.submit(skill, "page", withdraw_after=5, **TERMS)
    await market.settle()
    assert [entry.message.metered for entry in market.transcript.find("started")] == [True, False]
    assert (market.balances["a"], market.balances["b"]) == (0.03, 1)


async def test_chunks_come_at_their_interval_and_an_exception_breaks_them_off(market):
    chunks = ["a", "b", JobFailed("out of ink")]
    worker = await market.provider("a", "ocr", cost=0.1, duration=2, chunks=chunks, interval=3)
    heard = []
    with pytest.raises(StreamFailed, match="out of ink"):
        async for chunk in (await market.consumer()).stream("ocr", "page", **TERMS):
            heard.append((chunk, round(market.now)))
    assert heard == [("a", 2), ("b", 5)]
    assert [(run.state, run.ended) for run in worker.runs] == [("failed", pytest.approx(8))]


async def test_progress_is_spread_over_the_duration(market):
    await market.provider("a", "ocr", cost=0.1, duration=9, reports=[0.5, "nearly"])
    task = await (await market.consumer()).submit("ocr", "page", **TERMS)
    heard = [(e.progress, round(e.at)) async for e in task.events() if e.event == "reported"]
    assert heard == [(0.5, 3), ("nearly", 6)]
    assert (await task.outcome()).elapsed == pytest.approx(9)


async def test_a_bad_request_is_unpaid(market):
    await market.provider("a", "ocr", cost=0.1, fail=BadRequest("that is no page"))
    outcome = await market.outsource("ocr", "page", **TERMS)
    assert (outcome.reason, outcome.spent) == ("bad_request", 0)


async def test_a_scripted_consumer_can_detach_its_task(market):
    await market.provider("a", "ocr", cost=0.1, duration=10)
    assert (await market.submit("ocr", "page", detach=True, **TERMS)).result == "page"
    assert market.transcript.assert_one("submit").message.detach
