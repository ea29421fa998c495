"""The provider's features from end to end, through the real auctioneer and consumer."""

import asyncio

import pytest

from hedgebid import BadRequest, Job, Provider, StreamFailed

TERMS = {"value": 10, "deadline": 60, "max_price": 1}


async def start(market, handler, skill="job", name="p", concurrency=1, **terms):
    provider = Provider(name, concurrency=concurrency)
    provider.skill(skill, **{"cost": 0.1, "duration": 1} | terms)(handler)
    await market.start(provider)
    return provider


@pytest.mark.parametrize("standing", [False, True])
async def test_parents_that_hold_every_place_do_not_starve_their_children(market, standing):
    consumer = await market.consumer("inner")
    running = most = 0

    async def work(seconds):
        nonlocal running, most
        running += 1
        most = max(most, running)
        await asyncio.sleep(seconds)
        running -= 1

    async def count_down(depth: int) -> int:
        await work(0.3)
        if not depth:
            return 0
        below = await asyncio.gather(*(consumer.outsource("job", depth - 1, **TERMS) for _ in "ab"))
        await work(0.3)
        return 1 + sum(outcome.result for outcome in below)

    await start(market, count_down, concurrency=2, standing=standing)
    outcomes = await asyncio.gather(*(market.outsource("job", 2, **TERMS) for _ in range(3)))
    assert [outcome.result for outcome in outcomes] == [3] * 3
    assert most == 2 and market.now < 15


async def test_two_skills_share_the_places(market):
    running = most = 0

    async def handler(_):
        nonlocal running, most
        running += 1
        most = max(most, running)
        await asyncio.sleep(1)
        running -= 1

    provider = Provider("p", concurrency=2)
    provider.skill("a", cost=0.1, duration=1)(handler)
    provider.skill("b", cost=0.1, duration=1, standing=True)(handler)
    await market.start(provider)
    outcomes = await asyncio.gather(*(market.outsource(s, "x", **TERMS) for s in "ab" * 10))
    assert {outcome.status for outcome in outcomes} == {"completed"}
    assert most == 2 and market.now < 11


@pytest.mark.parametrize("lost", [None, "result", "charge", "stopped", "payment"])
async def test_the_winner_and_the_loser_are_paid_what_they_charge(market, lost):
    async def stalls(_, job: Job):
        try:
            await asyncio.sleep(1000)
        finally:
            job.charge(0.01)

    async def answers(_, job: Job):
        await asyncio.sleep(1)
        job.charge(0.02)

    await start(market, stalls, name="slow", posted=True)
    await start(market, answers, name="quick", cost=0.5, posted=True)
    if lost:
        market.faults.drop(kind=lost, times=1)
    outcome = await market.outsource("job", "x", value=10, deadline=60, mechanism="posted")
    await market.settle()
    assert (await outcome.receipt()).spent == pytest.approx(0.03)
    assert (market.balances["slow"], market.balances["quick"]) == (0.01, 0.02)


async def test_a_bad_request_is_unpaid_and_tried_once(market):
    async def handler(_):
        raise BadRequest("page 0 does not exist")

    for name in "ab":
        await start(market, handler, name=name)
    outcome = await (await market.outsource("job", "x", **TERMS)).receipt()
    assert (outcome.reason, outcome.detail) == ("bad_request", "page 0 does not exist")
    assert (outcome.spent, len(outcome.hires)) == (0, 1)


async def test_a_new_standing_bid_is_what_a_posted_task_pays(market):
    provider = await start(market, str.upper, standing=True, posted=True)
    provider.set_bid("job", 0.2, rate=0.01)
    outcome = await market.outsource("job", "x", value=10, deadline=9, mechanism="posted", size=5)
    assert (outcome.result, outcome.spent) == ("X", 0.25)
    provider.withdraw_bid("job")
    assert (await market.outsource("job", "x", **TERMS)).status != "completed"


async def test_a_task_waits_for_a_provider_that_has_stepped_back(market):
    provider = await start(market, str.upper)
    provider.step_back(7)
    assert (await market.outsource("job", "x", **TERMS)).elapsed == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize("breaks", [False, True])
async def test_a_long_stream_arrives_whole_or_ends_in_an_error(market, breaks):
    async def handler(_):
        for number in range(600):
            yield number
            await asyncio.sleep(0.05)
        if breaks:
            raise OSError("no more")

    await start(market, handler)
    for kind in ("chunks", "ack"):
        market.faults.drop(kind=kind, probability=0.2)
    stream, got = (await market.consumer()).stream("job", "x", **TERMS | {"deadline": 5}), []
    try:
        async for chunk in stream:
            got.append(chunk)
    except StreamFailed as error:
        assert breaks and "no more" in str(error)
        assert got == list(range(len(got)))
    else:
        assert not breaks and got == list(range(600))
