"""Agents and markets of both ages, in every pairing."""

import asyncio
import itertools

import pytest

from hedgebid import Consumer
from tests.compat.markets import (
    new_market,
    new_provider,
    released_consumer,
    released_market,
    released_provider,
    start,
)

TERMS = {"value": 10, "deadline": 60, "max_price": 1}
PINNED = {"duration": {"kind": "deterministic", "time": 20, "never": 0.2}}
SETTINGS = {"learn": False, "skills": {"ocr": {"providers": {"a": PINNED, "b": PINNED}}}}


async def new_consumer(market, name):
    return await start(market, Consumer(name))


AGES = {
    "market": {"old": released_market, "new": new_market},
    "provider": {"old": released_provider, "new": new_provider},
    "consumer": {"old": released_consumer, "new": new_consumer},
}
PAIRINGS = [
    pytest.param(ages, id="{} market, {} providers, {} consumer".format(*ages))
    for ages in itertools.product(["old", "new"], repeat=3)
    if "new" in ages
]


async def backup(market, provider, consumer):
    await provider(market, "a", "ocr", cost=0.1, hang=True)
    await provider(market, "b", "ocr", cost=0.2, duration=19, result="text")
    await provider(market, "c", "ocr", cost=0.99, declares={"kind": "deterministic", "time": 5000})
    return await consumer.outsource("ocr", "page", **TERMS)


async def refused_result(market, provider, consumer):
    await provider(market, "a", "ocr", cost=0.1, duration=1, result="???")
    await provider(market, "b", "ocr", cost=0.2, duration=1, result="text")
    return await consumer.outsource("ocr", "page", check=str.isalpha, **TERMS)


async def failure(market, provider, consumer):
    await provider(market, "a", "ocr", cost=0.1, duration=1, fail="out of paper")
    return await consumer.outsource("ocr", b"\xff", **TERMS)


async def withdrawal(market, provider, consumer):
    await provider(market, "a", "ocr", cost=0.1, hang=True)
    task = await consumer.submit("ocr", {"page": 1}, **TERMS)
    await asyncio.sleep(3)
    task.cancel()
    return await task.outcome()


async def expiry(market, provider, consumer):
    await provider(market, "a", "ocr", cost=0.1, hang=True)
    return await consumer.outsource("ocr", "page", **TERMS)


async def everyone_passes(market, provider, consumer):
    await provider(market, "a", "ocr", cost=None)
    return await consumer.outsource("ocr", "page", **TERMS)


async def play(course, ages):
    """What a user's test could assert on: the outcome, the books and each agent's messages."""
    open_market, provider, consumer = (
        AGES[role][age] for role, age in zip(AGES, ages, strict=True)
    )
    async with open_market(settings=SETTINGS) as market:
        outcome = await course(market, provider, await consumer(market, "shop"))
        await market.settle()
        find = market.transcript.find
        return {
            "outcome": (outcome.status, outcome.reason, outcome.winner, outcome.result),
            "elapsed": pytest.approx(outcome.elapsed, abs=0.5),
            "hires": [(hire.provider, hire.state, hire.error) for hire in outcome.hires],
            "balances": pytest.approx(market.balances, abs=0.01),
            "kinds": {
                name: [entry.kind for entry in find(agent=name) if entry.kind != "fetch"]
                for name in ("a", "b", "c", "shop")
            },
        }


@pytest.fixture(
    scope="module", params=[backup, refused_result, failure, withdrawal, expiry, everyone_passes]
)
def course(request):
    return request.param, asyncio.run(play(request.param, ["old"] * 3))


@pytest.mark.parametrize("ages", PAIRINGS)
async def test_a_task_takes_the_same_course_as_in_the_release(course, ages):
    steps, expected = course
    seen = await play(steps, ages)
    for name, value in seen.items():
        assert getattr(value, "expected", value) == expected[name], name
