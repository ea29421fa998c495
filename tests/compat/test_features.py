"""What the release lacks is a clear error on its market, and never reaches its agents."""

import asyncio

import pytest

from hedgebid import Consumer, Refused
from tests.compat.markets import (
    new_market,
    new_provider,
    released_consumer,
    released_market,
    released_provider,
    start,
)

TERMS = {"value": 10, "deadline": 60, "max_price": 1}


async def read_all(stream):
    return [chunk async for chunk in stream]


def outsourcing(**terms):
    return lambda consumer: consumer.outsource("ocr", "page", **TERMS | terms)


@pytest.mark.parametrize(
    ("ask", "named"),
    [
        (outsourcing(delay_cost=0.1), "delay_cost"),
        (outsourcing(value_curve=[[10, 0.5]]), "value_curve"),
        (outsourcing(mechanism="posted"), "posted"),
        (outsourcing(only=["a"]), "only"),
        (outsourcing(exclude=["a"]), "exclude"),
        (outsourcing(requires={"region": "eu"}), "requires"),
        (outsourcing(size=3), "size"),
        (outsourcing(deadline=None), "deadline"),
        (lambda consumer: consumer.submit("ocr", "page", detach=True, **TERMS), "detach"),
        (lambda consumer: read_all(consumer.stream("ocr", "page", **TERMS)), "stream"),
        (lambda consumer: consumer.quote("ocr", **TERMS), "upgrade"),
        (lambda consumer: consumer.skills(), "upgrade"),
        (lambda consumer: consumer.chain(["ocr", "ocr"], "page", **TERMS), "upgrade"),
    ],
)
async def test_a_new_term_is_an_error_on_the_releases_market(ask, named):
    async with released_market() as market:
        await market.provider("a", "ocr", cost=0.1)
        with pytest.raises(Refused, match=named):
            await ask(await start(market, Consumer("new")))
        market.transcript.assert_none("submit")
        assert market.now < 1


async def test_a_standing_streaming_metered_provider_answers_the_releases_calls():
    async with released_market() as market:
        script = {"cost": 0.1, "standing": True, "charge": 0.01, "chunks": ["te", "xt"]}
        await new_provider(market, "a", "ocr", **script)
        outcome = await market.outsource("ocr", "page", **TERMS)
        await market.settle()
        assert (outcome.result, outcome.spent) == ("text", 1)
        assert market.transcript.assert_one("bid").message.cost == 0.1
        market.transcript.assert_none("refusal")


@pytest.mark.parametrize("terms", [{"mechanism": "posted"}, {"requires": {"region": "eu"}}])
async def test_a_released_provider_is_neither_called_nor_awaited_for_what_it_cannot_do(terms):
    async with new_market() as market:
        await released_provider(market, "old", "ocr", cost=0.01, duration=1)
        alone = await market.outsource("ocr", "page", **TERMS, **terms)
        assert alone.reason == ("not_posted" if "mechanism" in terms else "filtered")
        await market.provider("new", "ocr", cost=0.5, duration=1, tags={"region": "eu"})
        outcome = await market.outsource("ocr", "page", **TERMS, **terms)
        assert (outcome.winner, outcome.elapsed) == ("new", pytest.approx(1, abs=0.01))
        heard = {e.kind for e in market.transcript if "old" in dict(e.arrivals)}
        assert heard <= {"welcome", "roll_call"}


async def test_a_released_provider_serves_newer_terms_that_leave_its_part_unchanged():
    async with new_market() as market:
        await released_provider(market, "old", "ocr", cost=0.1, duration=1, result="text")
        consumer = await market.consumer()
        terms = TERMS | {"delay_cost": 0.01, "only": ["old"], "size": 3}
        assert await read_all(consumer.stream("ocr", "page", **terms)) == ["text"]


async def test_a_released_consumer_gets_a_whole_result_at_a_standing_bid_and_its_charge():
    async with new_market() as market:
        await market.provider("a", "ocr", cost=0.1, standing=True, charge=0.05, chunks=["te", "xt"])
        task = await (await released_consumer(market)).submit("ocr", "page", **TERMS)
        events = [event.event async for event in task.events()]
        outcome = await (await task.outcome()).receipt()
        assert (outcome.result, outcome.spent) == ("text", 0.05)
        assert {"planned", "hired", "answered"} <= set(events)


async def test_providers_of_both_ages_share_a_busy_fleet():
    async with new_market(settings={"learn": False}) as market:
        script = {"cost": 0.1, "duration": 1, "concurrency": 1}
        providers = [
            await released_provider(market, "old", "ocr", **script),
            await market.provider("called", "ocr", **script),
            await market.provider("standing", "ocr", standing=True, **script),
        ]
        consumers = [await released_consumer(market), await market.consumer()]
        outcomes = await asyncio.gather(
            *(consumers[number % 2].outsource("ocr", number, **TERMS) for number in range(30))
        )
        await market.settle()
        assert [outcome.result for outcome in outcomes] == list(range(30))
        assert max(outcome.elapsed for outcome in outcomes) < 13
        assert min(len(provider.runs) for provider in providers) >= 7
