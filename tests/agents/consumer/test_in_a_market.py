"""Streams, detached tasks and second readers, through the real auctioneer."""

import asyncio
import contextlib

import pytest

from hedgebid import Consumer, Job, Provider, Refused, StreamFailed

TERMS = {"value": 10, "deadline": 30, "max_price": 1}


@pytest.fixture
async def made(market):
    """Sells `count`, and lists what its handler has yielded."""
    provider, made = Provider("p"), []

    @provider.skill("count", cost=0.1, duration=1)
    async def count(to: int, job: Job):
        job.report("begun")
        for number in range(to):
            await asyncio.sleep(0.01)
            made.append(number)
            yield number

    await market.start(provider)
    return made


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.hedgebid(seed=seed)) for seed in range(4)]
)
async def test_a_stream_is_whole_through_loss_doubling_and_reordering(market, made, seed):
    consumer = await market.consumer()
    market.faults.drop(probability=0.15)
    market.faults.double(probability=0.2, after=(0, 0.3))
    market.faults.reorder(probability=0.2, within=0.3)
    stream = consumer.stream("count", 600, **TERMS)
    assert [chunk async for chunk in stream] == list(range(600))
    assert (await stream.outcome()).chunks == 600


async def test_a_slow_reader_holds_the_provider_back_and_leaving_stops_it(market, made):
    stream = (await market.consumer()).stream("count", 10_000, **TERMS)
    async for chunk in stream:
        await asyncio.sleep(1)
        assert len(made) <= chunk + 260
        if chunk == 60:
            break
    assert (await stream.outcome()).status == "cancelled"


@pytest.mark.parametrize(
    ("who", "away"),
    [("p", 0.5), ("auctioneer", 0.5), ("broker", 0.5), ("auctioneer", 40), ("broker", 40)],
)
async def test_a_crash_in_mid_stream_gives_all_the_chunks_or_an_error(market, made, who, away):
    read, broke = [], False
    stream = (await market.consumer()).stream("count", 600, max_silence=60, **TERMS)
    try:
        async for chunk in stream:
            read.append(chunk)
            if chunk == 100:
                await market.crash(who, restart_after=away)
    except StreamFailed:
        broke = True
    assert read == list(range(len(read)))
    assert broke == (len(read) < 600) == (who == "p")
    outcome = await (await stream.outcome()).receipt()
    assert [hire.payment for hire in outcome.hires] == [outcome.spent] == [1]


async def test_a_report_reaches_the_events(market, made):
    task = await (await market.consumer()).submit("count", 100, **TERMS)
    assert [step.progress async for step in task.events() if step.event == "reported"] == ["begun"]


async def test_a_detached_task_outlives_its_consumer_and_is_the_accounts_alone(market, made):
    async with Consumer("shop") as first:
        kept, dropped = [await first.submit("count", n, detach=True, **TERMS) for n in (300, 900)]
    await market.crash("auctioneer", restart_after=0.5)
    await asyncio.sleep(1)
    async with Consumer("shop") as later, Consumer("rival") as rival:
        with pytest.raises(Refused, match="no such task"):
            await rival.fetch("count", kept.id)
        assert len((await later.fetch("count", kept.id, list[int])).result) == 300
        assert (await later.cancel("count", dropped.id)).status == "cancelled"


@pytest.mark.parametrize("impatient", [0, 1])
async def test_either_reader_of_an_id_may_give_up_while_the_other_waits(market, made, impatient):
    async def read(number):
        await asyncio.sleep(number / 2)
        async with Consumer("shop") as consumer:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1 if number == impatient else None):
                    return await consumer.outsource("count", 500, task_id="t", **TERMS)

    assert (await asyncio.gather(read(0), read(1)))[1 - impatient].status == "completed"


@pytest.mark.parametrize("silence", [0.3, 1, 5])
async def test_a_provider_that_stalls_is_blamed_and_not_its_reader(market, silence):
    provider = Provider("p")

    @provider.skill("count", cost=0.1, duration=1)
    async def count(to: int):
        for number in range(to):
            await asyncio.sleep(0.1)
            yield number
        await asyncio.Event().wait()

    await market.start(provider)
    with pytest.raises(StreamFailed, match=r"after 60 chunks.*p: its stream was silent"):
        async for _ in (await market.consumer()).stream("count", 60, max_silence=silence, **TERMS):
            pass


@pytest.fixture
async def large(market):
    """Sells chunks of 200 kB, and lists their numbers as they are made."""
    provider, made = Provider("p"), []

    @provider.skill("large", cost=0.1, duration=1)
    async def handler(to: int):
        for number in range(to):
            made.append(number)
            yield f"{number:200000}"

    await market.start(provider)
    return made


async def test_large_chunks_wait_for_a_slow_reader_long_before_the_window_is_full(market, large):
    async for chunk in (await market.consumer()).stream("large", 300, **TERMS):
        await asyncio.sleep(0.2)
        assert (len(large) - int(chunk)) * 200_000 < 14 << 20
        if int(chunk) == 10:
            break


async def test_large_chunks_are_hardly_repeated_on_a_slow_link(market, large):
    market.faults.delay("chunks", seconds=1)
    stream = (await market.consumer()).stream("large", 60, **TERMS)
    assert [int(chunk) async for chunk in stream] == list(range(60))
    assert len(market.transcript.find("chunks", sender="p")) < 1.25 * 60


async def test_large_chunks_survive_loss(market, large):
    consumer = await market.consumer()
    market.faults.drop(probability=0.15)
    assert [int(chunk) async for chunk in consumer.stream("large", 40, **TERMS)] == list(range(40))
