"""Bids that are lodged once, beside bids that are called for."""

import asyncio
import itertools

import pytest

from hedgebid.testing import Market

TERMS = {"value": 100, "deadline": 60, "max_price": 1}
FLAKY = {"kind": "lognormal", "median": 8, "sigma": 0.5, "never": 0.3}
COSTS = {"a": 0.1, "b": 0.25, "c": 0.3}


async def hires_with(standing):
    async with Market(settings={"learn": False}) as market:
        for (name, cost), stands in zip(COSTS.items(), standing, strict=True):
            await market.provider(
                name, "ocr", cost=cost, declares=FLAKY, hang=True, standing=stands
            )
        outcome = await market.outsource("ocr", "page", **TERMS)
    return [(hire.provider, round(hire.at, 6), hire.payment) for hire in outcome.hires]


async def test_the_same_bids_give_the_same_plan_and_payments_either_way():
    called, *others = [await hires_with(mix) for mix in itertools.product([False, True], repeat=3)]
    assert len(called) == 3
    assert others == [called] * 7


@pytest.mark.parametrize("providers", [1, 40])
async def test_a_task_takes_as_many_messages_however_many_bids_stand(market, providers):
    for n in range(providers):
        await market.provider(f"p{n}", "ocr", cost=0.1 + n / 100, duration=1, standing=True)
    await market.outsource("ocr", "page", task_id="t", **TERMS)
    await market.settle()
    for kind in "call", "bid":
        market.transcript.assert_none(kind)
    assert {entry.to for entry in market.transcript.find("release")} <= {"p0"}
    assert len(market.transcript.find(task="t")) == 12  # with a fetch and its answer


async def test_a_rate_prices_each_task_by_its_size(market):
    await market.provider("flat", "ocr", cost=0.3, duration=1, standing=True)
    await market.provider("by-size", "ocr", cost=0.1, rate=0.002, duration=1, standing=True)
    terms = TERMS | {"mechanism": "posted", "budget": 0.3}
    outcomes = [await market.outsource("ocr", "page", size=size, **terms) for size in (50, 500)]
    assert [(o.winner, o.spent) for o in outcomes] == [("by-size", 0.2), ("flat", 0.3)]


async def test_a_sum_that_floats_round_up_is_still_within_the_max_price(market):
    await market.provider("a", "ocr", cost=0.1, rate=0.2, duration=1, standing=True)
    outcome = await market.outsource("ocr", "page", size=1, **TERMS | {"max_price": 0.3})
    assert (outcome.status, outcome.spent) == ("completed", 0.3)


async def test_a_bid_lapses_with_its_provider_and_when_it_is_withdrawn(market):
    await market.provider("gone", "ocr", cost=0.1, duration=1, standing=True)
    shy = await market.provider("shy", "ocr", cost=0.2, duration=1, standing=True)
    await market.provider("dear", "ocr", cost=0.9, duration=1, standing=True)
    await market.crash("gone")
    shy.withdraw_bid("ocr")
    await asyncio.sleep(0.1)
    outcome = await market.outsource("ocr", "page", **TERMS)
    assert ([hire.provider for hire in outcome.hires], outcome.elapsed) == (["dear"], 1)


@pytest.mark.hedgebid(settings={"learn": False})
@pytest.mark.parametrize("who", ["auctioneer", "broker"])
async def test_bids_stand_through_a_restart(market, who):
    for name, cost in COSTS.items():
        await market.provider(name, "ocr", cost=cost, duration=1, standing=True)
    terms = TERMS | {"mechanism": "single"}
    before = await market.outsource("ocr", "page", **terms)
    await market.crash(who, restart_after=1)
    after = await market.outsource("ocr", "page", **terms)
    assert after.status == "completed"
    # No provider is paid as if it were alone, merely for being the first to come back.
    assert after.spent == before.spent
    market.transcript.assert_none("bid")


async def test_a_hire_on_a_bid_that_has_just_risen_is_not_run_below_it(market):
    provider = await market.provider("a", "ocr", cost=0.1, duration=1, standing=True)
    market.faults.delay("listing", seconds=2)
    provider.set_bid("ocr", 0.5)
    outcome = await market.outsource("ocr", "page", **TERMS | {"mechanism": "posted"})
    assert (outcome.status, outcome.spent, len(provider.runs)) == ("completed", 0.5, 1)


async def test_turning_hires_down_is_no_free_look_at_payloads(market):
    await market.provider("a", "ocr", cost=0.1, duration=0.01, standing=True)
    await market.send({"kind": "hello", "skills": ["ocr"], "features": ["listings"]}, sender="spy")
    listing = {
        "kind": "listing",
        "sequence": 1,
        "places": 1,
        "standing": {"base": 0, "duration": 0.01},
    }
    await market.send(listing, sender="spy", skill="ocr")

    async def decline_all():
        for seen in itertools.count():
            while len(hires := market.transcript.find("hire", to="spy")) <= seen:
                await asyncio.sleep(0.01)
            hire = hires[seen].message
            decline = {"kind": "decline", "task": hire.task, "cause": "lapsed"}
            await market.send(decline | {"attempt": hire.attempt}, sender="spy")

    spying = asyncio.create_task(decline_all())
    outcomes = [await market.outsource("ocr", n, **TERMS) for n in range(100)]
    spying.cancel()
    assert {outcome.winner for outcome in outcomes} == {"a"}
    assert 0 < len({e.message.task for e in market.transcript.find("hire", to="spy")}) <= 12
