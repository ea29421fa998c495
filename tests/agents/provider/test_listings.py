"""What a provider says once about a skill, and hires on a standing bid."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator
from typing import Literal

import pytest
from pydantic import BaseModel

from hedgebid import Job, Provider
from hedgebid_broker.protocol.messages import Listed
from tests.agents.desk import call, cancel, payment, release, text
from tests.agents.provider.new_desk import queued, selling, standing_hire


async def echo(payload):
    return payload


class Page(BaseModel):
    number: int


async def listing_of(desk, handler, **terms):
    async with selling(desk, handler, **terms):
        return desk.last("listing")


async def test_a_listing_has_the_docstring_the_schemas_and_the_tags(desk):
    def read(page: Page) -> str:
        """Read a page.

        Any language.
        """

    listing = await listing_of(desk, read, tags={"region": "eu"}, posted=True)
    assert listing.description == "Read a page.\n\nAny language."
    assert json.loads(listing.payload_schema)["required"] == ["number"]
    assert json.loads(listing.result_schema) == {"type": "string"}
    assert (listing.tags, listing.posted, listing.standing) == ({"region": "eu"}, True, None)


async def test_a_generators_schema_is_that_of_its_joined_result(desk):
    async def pages(raw: bytes) -> AsyncIterator[Page]:
        yield Page(number=1)

    listing = await listing_of(desk, pages)
    assert json.loads(listing.payload_schema)["format"] == "binary"
    assert json.loads(listing.result_schema)["type"] == "array"


async def test_a_schema_that_is_too_large_is_left_out(desk):
    def handler(_: Literal[tuple(map(str, range(10_000)))]): ...

    listing = await listing_of(desk, handler)
    assert (listing.payload_schema, listing.result_schema, listing.description) == (None,) * 3


async def test_an_instant_standing_hire_takes_one_message_and_no_time(desk):
    async with selling(desk, echo, standing=True) as provider:
        assert asyncio.get_running_loop().time() == pytest.approx(0.01)
        desk.broadcast(queued("c:other"))
        assert await desk.exchange(standing_hire()) == ["result"]
        assert await desk.exchange(payment(), release(), wait=1000) == []
        assert provider.in_flight == 0
        assert await desk.exchange(standing_hire()) == ["started"]


async def test_a_slow_standing_hire_is_confirmed_and_knows_its_call(desk):
    async def handler(_, job: Job):
        await asyncio.sleep(1)
        return [job.size, job.bid]

    async with selling(desk, handler, standing=True):
        assert await desk.exchange(standing_hire(size=7), wait=0.05) == ["started"]
        await desk.exchange(payment(), wait=1)
        assert desk.last("result").result.data == "[7.0,0.25]"


@pytest.mark.parametrize(
    ("cost", "rate", "size", "answer"),
    [
        (0.5, 0, None, "result"),
        (0.500001, 0, None, "decline"),
        (0.2, 0.1, 3, "result"),
        (0.2, 0.1, None, "decline"),  # The payload has 4 bytes.
    ],
)
async def test_a_hire_is_stale_only_below_the_current_bid(desk, cost, rate, size, answer):
    async with selling(desk, echo, standing=True) as provider:
        await asyncio.to_thread(provider.set_bid, "s", cost, rate)
        assert await desk.exchange(standing_hire(size=size)) == ["listing", answer]
        assert (desk.answers[0].sequence, desk.answers[0].standing.base) == (2, cost)
        assert answer == "result" or desk.last("decline").cause == "stale"


async def test_a_withdrawn_bid_lapses_and_its_declined_hire_never_starts(desk):
    async with selling(desk, echo, standing=True) as provider:
        provider.withdraw_bid("s")
        assert await desk.exchange(standing_hire()) == ["listing", "decline"]
        assert (desk.answers[0].standing, desk.answers[0].called) == (None, False)
        assert provider.in_flight == 0
        provider.set_bid("s", 0.1)
        hires = standing_hire(), standing_hire(number=2, payload=text("again"))
        assert await desk.exchange(*hires) == ["listing", "decline", "result"]
        assert desk.last("result").result.data == "again"


async def test_a_listing_is_repeated_until_listed_and_sent_again_on_request(desk):
    desk.lists = False
    async with selling(desk, echo):
        assert asyncio.get_running_loop().time() < 3
        desk.lists = True
        assert await desk.exchange(wait=1000) == ["listing"]
        assert await desk.exchange(Listed(skill="s", sequence=0)) == ["listing"]
        await desk.exchange(Listed(skill="s", sequence=9))
        assert desk.last("listing").sequence == 10


async def test_on_a_market_without_listings_a_standing_bid_answers_calls(desk, caplog):
    desk.features = ()
    async with selling(desk, echo, standing=True, rate=0.01):
        desk.broadcast(call(payload_size=5))
        assert await desk.exchange() == ["bid"]
        assert (desk.last("bid").cost, desk.last("bid").places) == (0.3, None)
    assert "keeps no standing bids" in caplog.text


@pytest.mark.parametrize(("posted", "answer"), [(True, "bid"), (False, "pass")])
async def test_a_posted_call_gets_a_bid_only_after_opting_in(desk, posted, answer):
    async with selling(desk, echo, posted=posted):
        assert await desk.exchange(queued(mechanism="posted")) == [answer]
    async with selling(desk, echo, posted=posted, standing=True):
        hired = standing_hire().model_copy(update={"call": queued(mechanism="posted")})
        assert await desk.exchange(hired) == ["result" if posted else "decline"]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"standing": True, "cost": lambda _: 1}, "give cost as a number"),
        ({"standing": True, "duration": lambda _: 1}, "give duration as a value"),
        ({"rate": -1}, "rate must be"),
        ({"tags": {"a b": 1}}, "a b"),
        ({"tags": ["eu"]}, "tags must map"),
        ({"description": "x" * 2001}, "at most 2,000"),
        ({"payload_schema": "[]"}, "payload_schema must be a JSON object"),
        ({"result_schema": {"$ref": "other.json"}}, "another document"),
    ],
)
def test_bad_terms_are_refused_when_declared(terms, cause):
    with pytest.raises(ValueError, match=cause):
        Provider("p").skill("s", **{"cost": 1} | terms)(echo)


async def test_a_standing_hire_never_queues_behind_a_thread_that_hangs(desk):
    unstick, threads = threading.Event(), set()

    def handler(payload):
        threads.add(threading.current_thread())
        return unstick.wait() if payload == "hang" else payload

    async with selling(desk, handler, standing=True, concurrency=2):
        await desk.exchange(standing_hire("c:0"))
        await desk.exchange(standing_hire("c:1", payload=text("hang")))
        await desk.exchange(cancel(task="c:1"))
        assert "result" in await desk.exchange(standing_hire("c:2"))
        unstick.set()
    for thread in threads:
        thread.join(30)
        assert not thread.is_alive()
