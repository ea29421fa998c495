"""Many more tasks than the providers have room for."""

import asyncio

import pytest

from hedgebid import Provider

TERMS = {"value": 10, "deadline": 3600, "max_price": 1}
pytestmark = pytest.mark.hedgebid(settings={"learn": False})


def crowd(market, count, skill="ocr", **terms):
    return [market.submit(skill, number, **TERMS | terms) for number in range(count)]


async def test_a_crowd_keeps_the_provider_at_work_with_few_calls(market):
    provider = await market.provider("a", "ocr", cost=0.1, duration=1, concurrency=4)
    outcomes = await asyncio.gather(*crowd(market, 200))
    assert {outcome.status for outcome in outcomes} == {"completed"}
    assert market.now == pytest.approx(200 / 4, abs=1)
    assert len(market.transcript.find("call")) < 6 * 200
    assert len(provider.runs) == 200


@pytest.mark.parametrize("skill", ["ocr", "zip"])
async def test_a_second_consumer_does_not_wait_behind_the_crowd(market, skill):
    provider = Provider("a", concurrency=1)

    async def work(payload):
        await asyncio.sleep(1)
        return payload

    for offered in "ocr", "zip":
        provider.skill(offered, cost=0.1, duration=1)(work)
    await market.start(provider)
    crowd(market, 100)
    for _ in range(3):
        outcome = await market.submit(skill, "page", consumer="bob", after=5.5, **TERMS)
        assert (outcome.status, outcome.elapsed < 3) == ("completed", True)


async def test_tasks_that_a_free_provider_turns_down_do_not_block_those_it_wants(market):
    await market.provider("full", "ocr", cost=0.1, duration=1000, concurrency=1)
    small = await market.provider(
        "small", "ocr", cost=lambda call: call.task_class and 0.1, duration=1, concurrency=1
    )
    crowd(market, 10)
    wanted = crowd(market, 10, after=1, task_class="small")
    assert {outcome.winner for outcome in await asyncio.gather(*wanted)} == {"small"}
    assert len(small.runs) == 10
    assert market.now < 15


async def test_a_provider_that_joins_takes_the_waiting_tasks_at_once(market):
    await market.provider("full", "ocr", cost=0.1, duration=1000, concurrency=1)
    crowd(market, 50)
    await asyncio.sleep(100)
    new = await market.provider("new", "ocr", cost=0.1, duration=10, concurrency=50)
    await asyncio.sleep(0.1)
    assert len(new.runs) == 49


async def test_a_burst_is_called_in_parts_with_the_urgent_task_first(market):
    await market.provider("a", "ocr", cost=0.1, concurrency=1000)
    market.faults.delay("bid", seconds=0.3)
    burst = crowd(market, 400)
    withdrawn = market.submit("ocr", "page", withdraw_after=0.1, **TERMS)
    too_urgent, urgent = (market.submit("ocr", "page", **TERMS | {"deadline": s}) for s in (0.2, 2))
    other = await market.submit("ocr", "page", consumer="bob", **TERMS)
    assert other.elapsed == pytest.approx(0.3)
    assert len([call for call in market.transcript.find("call") if call.at < 0.3]) == 128 + 1
    assert (await withdrawn).status == "cancelled"
    assert ((await too_urgent).status, (await too_urgent).hires) == ("expired", ())
    assert (await urgent).elapsed < 0.7
    assert {outcome.status for outcome in await asyncio.gather(*burst)} == {"completed"}


async def test_providers_behind_a_backlog_are_not_taken_for_gone(market):
    await market.provider("a", "ocr", cost=0.1, duration=0.1)
    await asyncio.sleep(10)
    market.faults.delay("bid", seconds=3)
    first = market.submit("ocr", "page", **TERMS)
    second = market.submit("ocr", "page", after=1.1, **TERMS)
    assert [(await task).status for task in (first, second)] == ["completed", "completed"]
