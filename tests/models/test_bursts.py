"""What keeps a burst of requests from failing behind its own backlog, in virtual time."""

import asyncio

import pytest

from hedgebid.server.gateway.openai.errors import error_of
from hedgebid.server.gateway.openai.requests import DEFAULT_TERMS
from hedgebid.server.gateway.pacing import ACCEPTED_WITHIN, MOST_UNANSWERED, SubmissionPacer
from hedgebid.testing import Market
from hedgebid_marketplace.web.problems import HttpProblem


async def test_a_provider_that_bids_late_stays_in_the_market():
    async with Market(seed=1) as market:
        await market.provider("busy", "chat", cost=0.1, duration=0.1)
        consumer = await market.consumer()
        market.faults.delay(sender="busy", seconds=2)

        async def ask(number):
            await asyncio.sleep(number / 4)
            return (await consumer.outsource("chat", "hi", fallback=DEFAULT_TERMS)).status

        assert await asyncio.gather(*map(ask, range(12))) == ["completed"] * 12


async def test_a_provider_that_stays_silent_is_no_longer_waited_for():
    async with Market(seed=1) as market:
        for name in "hung", "well":
            await market.provider(name, "chat", cost=0.1, duration=0.01)
        consumer = await market.consumer()
        market.faults.drop(sender="hung")
        times = []
        for _ in range(3):
            times.append((await consumer.outsource("chat", "hi", fallback=DEFAULT_TERMS)).elapsed)
            await asyncio.sleep(10)
        assert times[0] >= DEFAULT_TERMS["window"] > times[-1]


@pytest.mark.parametrize("answers", [True, False])
async def test_submissions_wait_their_turn_for_as_long_as_the_market_answers(answers):
    async with Market():
        loop, pacer, sent = asyncio.get_running_loop(), SubmissionPacer(), []
        began = loop.time()

        async def submit():
            heard = loop.create_future()
            async with pacer.turn(heard):
                sent.append(round(loop.time() - began))
                if answers:
                    loop.call_later(4, heard.set_result, None)
                await asyncio.sleep(100)

        many = (submit() for _ in range(5 * MOST_UNANSWERED))
        ends = await asyncio.gather(*many, return_exceptions=True)
        if answers:
            assert set(ends) == {None}
            assert sent == sorted([0, 4, 8, 12, 16] * MOST_UNANSWERED)
        else:
            assert {(type(each), each.status) for each in ends} == {(HttpProblem, 504)}
            assert loop.time() - began <= 2 * ACCEPTED_WITHIN + 1


async def test_providers_without_a_chance_are_no_fault_of_the_callers():
    slow = {"duration": {"kind": "deterministic", "time": 1000}}
    async with Market(settings={"skills": {"chat": {"providers": {"slow": slow}}}}) as market:
        await market.provider("slow", "chat", cost=0.1)
        consumer = await market.consumer()
        assert (
            error_of(await consumer.outsource("chat", "", fallback=DEFAULT_TERMS), {}).status == 503
        )
