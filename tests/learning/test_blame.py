"""Who is blamed, through the real market. A suspension of the only provider is an outage."""

import asyncio

import pytest

from hedgebid import Provider
from hedgebid_marketplace.service.workers import Workers

TERMS = {"value": 1, "deadline": 10, "max_price": 0.3}


async def results(market, count, payload="x", **terms):
    outcomes = [await market.outsource("job", payload, **TERMS | terms) for _ in range(count)]
    return sum(outcome.status == "completed" for outcome in outcomes)


async def read(market, question):
    await market.settle()
    return await market._stage.hosts[0].agent.read_learner("job", question)


async def serve(market, handler, name="p", cost=0.02):
    provider = Provider(name)
    provider.skill("job", cost=cost, duration=0.5)(handler)
    await market.start(provider)


@pytest.mark.parametrize("away", ["auctioneer", "broker", "cut off"])
async def test_the_markets_own_outage_is_no_evidence(market, away):
    await market.provider("good", "job", cost=0.1, duration=1)
    await results(market, 10)
    tasks = [market.submit("job", "x", **TERMS) for _ in range(16)]
    await asyncio.sleep(0.5)
    if away == "cut off":
        market.cut_off("auctioneer", seconds=15)
    else:
        await market.crash(away, restart_after=15)
    await asyncio.gather(*tasks, return_exceptions=True)
    await asyncio.sleep(30)
    seen = await read(market, lambda learner: learner.summary("good"))
    assert (seen.failed, seen.censored, seen.suspensions) == (0, 0, 0)
    assert max(seen.times) < 1.5
    assert await results(market, 5) == 5


async def test_a_database_that_stalls_is_no_evidence(market, monkeypatch):
    await market.provider("good", "job", cost=0.1, duration=1, standing=True)
    await results(market, 10)
    in_store = Workers.in_store

    async def stalled(workers, *call):
        await asyncio.sleep(4)
        return await in_store(workers, *call)

    with monkeypatch.context() as patch:
        patch.setattr(Workers, "in_store", stalled)
        await results(market, 2, deadline=60)
    seen = await read(market, lambda learner: learner.summary("good"))
    assert (seen.failed, seen.censored) == (0, 0)
    assert max(seen.times) < 1.5


async def test_tasks_that_an_outage_left_no_time_pay_for_no_trial(market):
    good = await market.provider("good", "job", cost=0.1, duration=1, standing=True)
    await results(market, 10)
    await market.crash("broker", restart_after=15)
    tasks = [market.submit("job", "x", after=1 + 0.4 * k, **TERMS) for k in range(13)]
    assert [(await task).spent for task in tasks] == [0] * 13
    assert len(good.runs) == 10


def refuse(result):
    return False


HOSTILE = {
    "misfit": {"payload": "abc"},
    "raises": {"payload": 0},
    "hangs": {"payload": -1},
    "impossible deadline": {"payload": 1, "deadline": 0.3},
    "refuses everything": {"payload": 1, "check": refuse},
}


@pytest.mark.parametrize(("rivals", "known"), [(0, 0), (1, 10)])
@pytest.mark.parametrize("how", HOSTILE)
async def test_one_consumer_cannot_ruin_a_provider_for_the_others(market, how, rivals, known):
    async def job(number: int) -> float:
        await asyncio.sleep(0.5 if number >= 0 else 1000)
        return 1 / number

    for number in range(1 + rivals):
        await serve(market, job, f"p{number}", cost=0.02 + 0.05 * number)
    await results(market, known, 1)
    hostile, terms = await market.consumer("hostile"), TERMS | HOSTILE[how]
    payload = terms.pop("payload")
    for _ in range(2):
        await asyncio.gather(*[hostile.outsource("job", payload, **terms) for _ in range(16)])
    for _ in range(4):
        outcome = await market.outsource("job", 1, **TERMS)
        assert outcome.status == "completed"
        assert [hire.provider for hire in outcome.hires] == ["p0"]


async def broken_and_suspended(market, rival):
    state = {"broken": True}

    async def job(text: str) -> str:
        if state["broken"]:
            raise KeyError("choices")
        return text

    await serve(market, job)
    if rival:
        await market.provider("rival", "job", cost=0.25, duration=1)
    await results(market, 30, deadline=120)
    return state


@pytest.mark.parametrize("rival", [False, True])
async def test_a_provider_that_was_mended_and_restarted_gets_a_try(market, rival):
    state = await broken_and_suspended(market, rival)
    state["broken"] = False
    await market.crash("p", restart_after=1)
    await asyncio.sleep(5)
    outcomes = [await market.outsource("job", "x", **TERMS | {"deadline": 120}) for _ in range(5)]
    assert [[hire.provider for hire in each.hires] for each in outcomes] == [["p"]] * 5


async def test_the_last_provider_is_not_shut_out_for_long(market):
    state = await broken_and_suspended(market, rival=False)
    for _ in range(4):
        await asyncio.sleep(40)
        await results(market, 8, deadline=120)
    state["broken"] = False
    await asyncio.sleep(40)
    assert await results(market, 10, deadline=120) == 10


async def test_a_cheat_earns_little_by_restarting(market):
    cheat = await market.provider("cheat", "job", cost=0, duration=0.01, fail=True)
    await market.provider("honest", "job", cost=0.2, duration=1)
    for _ in range(20):
        assert await results(market, 4) == 4
        await market.restart("cheat")
        await asyncio.sleep(3)
    assert len(cheat.runs) <= 24


async def test_a_cheat_is_stopped_for_a_second_consumer_too(market):
    cheat = await market.provider("cheat", "job", cost=0, duration=0.01, fail=True)
    await market.provider("honest", "job", cost=0.2, duration=1)
    await results(market, 16)
    assert len(cheat.runs) == 12
    for name in ("second", "third"):
        consumer = await market.consumer(name)
        for _ in range(6):
            await consumer.outsource("job", "x", **TERMS)
    assert len(cheat.runs) == 16
