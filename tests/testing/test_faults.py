import asyncio
import time

import pytest

from hedgebid import NoMarket, Provider
from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import Hello

TERMS = {"value": 100, "deadline": 600, "max_price": 1}


async def hellos(market, count):
    sent = [await market.send(Hello(skills=(f"s{n}",)), sender="x") for n in range(count)]
    await asyncio.sleep(100)
    return [[at for _, at in entry.arrivals] for entry in sent]


async def test_drop_only_the_first_few(market):
    fault = market.faults.drop("hello", times=2)
    assert await hellos(market, 3) == [[], [], [0]]
    assert fault.hits == 2


async def test_drop_by_chance(market):
    market.faults.drop("hello", probability=0.25)
    assert 30 < (await hellos(market, 200)).count([]) < 70


async def test_delay_and_double_add_up_until_removed(market):
    delay = market.faults.delay("hello", seconds=3)
    market.faults.double("hello", after=4)
    assert await hellos(market, 1) == [[3, 7]]
    delay.remove()
    assert await hellos(market, 1) == [[100, 104]]
    market.faults.clear()
    assert await hellos(market, 1) == [[200]]


async def test_a_reordered_message_follows_the_next_or_comes_in_the_end(market):
    market.faults.reorder("hello", within=5, sender="x")
    assert await hellos(market, 1) == [[5]]
    await market.send(Hello(), sender="x")
    await market.send(Hello(), sender="y")
    await asyncio.sleep(1)
    assert [entry.to for entry in market.transcript.find("welcome")] == ["x", "y", "x"]


async def test_a_fault_can_strike_one_receiver_of_a_call(market):
    for name in "ab":
        await market.provider(name, "ocr", cost=0.1)
    market.faults.drop("call", to="a")
    assert (await market.outsource("ocr", "page", **TERMS)).winner == "b"
    assert market.transcript.find("call")[0].faults == ["dropped for a"]


async def test_a_crash_stops_the_handler_and_a_restart_is_a_new_process(market):
    provider = await market.provider("a", "ocr", cost=0.1, duration=60)
    task = market.submit("ocr", "page", **TERMS)
    await asyncio.sleep(10)
    await market.crash("a", restart_after=5)
    assert (await task).hires[0].state == "absent"
    assert [(run.state, run.ended) for run in provider.runs] == [("cancelled", 10)]
    first, second = (
        market.transcript.find("hello")[0],
        await market.transcript.wait_for("hello", sender="a", count=2),
    )
    assert (second.at, second.topic != first.topic) == (15, True)
    assert (await market.outsource("ocr", "page", **TERMS)).winner == "a"


async def test_one_process_of_an_account_can_crash(market):
    one = await market.provider("a", "ocr", cost=0.1)
    other = await market.provider("a", "ocr", cost=0.2)
    await market.crash(one)
    await market.outsource("ocr", "page", **TERMS)
    assert (len(one.runs), len(other.runs)) == (0, 1)


async def test_a_crashed_consumer_collects_its_result_by_id(market):
    provider = await market.provider("a", "ocr", cost=0.1, duration=60)
    task = market.submit("ocr", "page", task_id="t", **TERMS)
    await asyncio.sleep(10)
    await market.restart("consumer")
    with pytest.raises(NoMarket):
        await task
    assert (await market.outsource("ocr", "page", task_id="t", **TERMS)).result == "page"
    assert len(provider.runs) == 1


@pytest.mark.parametrize("who", ["auctioneer", "broker"])
async def test_a_result_made_during_an_outage_arrives_after_it(market, who):
    await market.provider("a", "ocr", cost=0.1, duration=15)
    task = market.submit("ocr", "page", **TERMS)
    await asyncio.sleep(10)
    await market.crash(who, restart_after=10)
    assert ((await task).status, market.now) == ("completed", 20)
    market.transcript.assert_none("goodbye")
    assert f"{who} crashed" in str(market.transcript)


async def test_only_the_skewed_agent_reads_other_times(market):
    provider = Provider("a")

    @provider.skill("ocr", cost=0.1)
    async def clocks(_):
        return [asyncio.get_running_loop().time(), time.time()]

    market.skew("a", seconds=-300)
    await market.start(provider)
    monotonic, wall = (await market.outsource("ocr", "", **TERMS)).result
    assert (monotonic, asyncio.get_running_loop().time()) == (-300, 0)
    assert wall - time.time() == pytest.approx(-300, abs=60)


async def test_a_skewed_consumer_keeps_its_deadline_when_it_repeats_a_submission(market):
    market.skew("consumer", seconds=-300)
    market.faults.drop("submit", times=1)
    market.submit("ocr", "page", **TERMS)
    assert (await market.transcript.wait_for("submit", count=2)).message.deadline == 599.5


async def stormy(seed):
    async with Market(seed=seed) as market:
        for name in "abc":
            blocking = Provider(name)
            blocking.skill("ocr", cost=lambda _: 0.1, duration=5)(lambda page: page)
            await market.start(blocking)
        await market.consumer()
        market.faults.drop(probability=0.1)
        market.faults.delay(seconds=(0, 1), probability=0.3)
        await asyncio.gather(*(market.submit("ocr", n, **TERMS) for n in range(4)))
        return [(entry.at, entry.topic, entry.data, entry.faults) for entry in market.transcript]


async def test_equal_seeds_give_equal_transcripts_even_with_threads():
    assert await stormy(1) == await stormy(1) != await stormy(2)


LISTING = {"kind": "listing", "sequence": 1, "places": 1}


async def offer(market):
    await market.send({"kind": "hello", "skills": ["ocr"]}, sender="a")
    return await market.send(LISTING, sender="a")


async def test_a_listing_is_found_by_its_kind_and_counted_nowhere_else(market):
    listing = await offer(market)
    assert listing.skill == "ocr"
    assert market.transcript.find("listing") == [listing]
    assert "listing" in str(market.transcript)
    assert [entry.kind for entry in market.transcript.find(sender="a")] == ["hello"]
    assert listing not in list(market.transcript)
    assert len(market.transcript) == len(list(market.transcript))


async def test_a_listing_uses_up_only_a_fault_that_names_it(market):
    await offer(market)
    await asyncio.sleep(1)
    first = market.faults.drop(sender="a", times=1)
    spared = await market.send(LISTING, sender="a")
    await asyncio.sleep(1)
    named = market.faults.drop("listing", times=1)
    struck = await market.send(LISTING, sender="a")
    await asyncio.sleep(1)
    assert (spared.faults, first.hits) == ([], 0)
    assert (struck.faults, named.hits) == (["dropped"], 1)


async def test_a_lossy_link_loses_listings_and_the_same_other_messages_as_without():
    async def losses(listings):
        async with Market(seed=3) as market:
            await offer(market)
            await asyncio.sleep(1)
            market.faults.drop(sender="a", probability=0.5)
            for n in range(20):
                await market.send({"kind": "pass", "task": f"c:{n}"}, sender="a", skill="ocr")
                if listings:
                    await market.send(LISTING | {"sequence": n + 2}, sender="a")
            await asyncio.sleep(1)
            find = market.transcript.find
            return [[bool(entry.faults) for entry in find(kind)] for kind in ("pass", "listing")]

    passes, listings = await losses(True)
    assert passes == (await losses(False))[0]
    assert 4 < sum(listings) < 16
