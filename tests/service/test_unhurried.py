"""Messages that nobody waits for leave a moment later, and nothing else does."""

import asyncio
import random
from types import SimpleNamespace

import pytest

from hedgebid.testing import Market
from hedgebid.testing.clock import virtual_time
from hedgebid_marketplace.service import auctioneer
from hedgebid_marketplace.service.unhurried import UnhurriedMessages
from tests.tools.markets import findings_of, recording_of

TERMS = {"value": 10, "deadline": 30, "max_price": 1}
A_MOMENT = pytest.approx(0.02)


@pytest.fixture
async def holding(monkeypatch):
    """A market in virtual time that holds messages back as a live one does."""
    monkeypatch.setattr(
        auctioneer, "UnhurriedMessages", lambda outbox, holds: UnhurriedMessages(outbox, holds=True)
    )
    async with Market() as market:
        yield market


def sent_at(market, *kinds, **which):
    return [market.transcript.assert_one(kind, **which).at for kind in kinds]


async def test_an_instant_task_waits_for_none_of_them(holding):
    await holding.provider("a", "ocr", cost=0.1, standing=True)
    outcome = await holding.outsource("ocr", "page", **TERMS)
    assert outcome.settled
    assert holding.now == 0
    await holding.settle()
    assert sent_at(holding, "payment", "release", "receipt") == [A_MOMENT] * 3
    holding.transcript.assert_order("accepted", "outcome", "receipt")
    assert [each.verdict for each in findings_of(recording_of(holding))] == ["same"]


async def test_a_detached_task_is_accepted_at_once(holding):
    await holding.provider("a", "ocr", cost=0.1, duration=1, standing=True)
    consumer = await holding.consumer()
    await consumer.submit("ocr", "page", detach=True, events=False, **TERMS)
    assert holding.now == 0


async def test_a_bid_that_holds_a_place_is_released_at_once(holding):
    await holding.provider("a", "ocr", cost=0.1, duration=1)
    await holding.provider("dear", "ocr", cost=0.9, duration=20)
    await holding.send({"kind": "hello", "skills": ["ocr"]}, sender="old")
    holding.submit("ocr", "page", mechanism="single", **TERMS)
    call = (await holding.transcript.wait_for("call")).message
    await holding.send({"kind": "bid", "task": call.task, "cost": 0.9}, sender="old")
    await holding.transcript.wait_for("outcome")
    assert sent_at(holding, "release", to="old") == [0]
    assert sent_at(holding, "release", to="dear") == [A_MOMENT]


@pytest.mark.parametrize("seed", range(20))
async def test_each_leaves_once_in_time_and_in_its_tasks_order(seed):
    rng, loop, left, given = random.Random(seed), asyncio.get_running_loop(), [], {}
    with virtual_time():
        outbox = SimpleNamespace(publish=lambda _, n, due=None: left.append((n, loop.time())))
        messages = UnhurriedMessages(outbox, holds=True)
        for number in range(200):
            lane, can_wait = (f"t{rng.randrange(30)}", rng.choice("ab")), rng.random() < 0.7
            given[number] = lane, loop.time() + 0.02 * can_wait
            if can_wait:
                messages.send_soon(*lane, number)
            else:
                messages.send_now(*lane, number, None)
            await asyncio.sleep(rng.choice([0] * 20 + [0.004, 0.05]))
        await asyncio.sleep(1)
    assert sorted(number for number, _ in left) == list(given)
    assert all(at <= given[number][1] + 1e-9 for number, at in left)
    for lane, _ in given.values():
        numbers = [number for number, _ in left if given[number][0] == lane]
        assert numbers == sorted(numbers)
