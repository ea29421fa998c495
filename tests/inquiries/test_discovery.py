"""What `Consumer.skills` shows, and to whom."""

import asyncio
import json
from contextlib import AsyncExitStack

import pytest
from pydantic import BaseModel

from hedgebid import Consumer, Provider
from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import Listing
from hedgebid_broker.protocol.schemas import read_schema
from hedgebid_broker.protocol.topics import Address
from hedgebid_broker.transport.connect import transport_for
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.service.inquiries.catalog import summarise
from hedgebid_marketplace.settings import Settings, SkillSettings
from hedgebid_marketplace.store import Store
from tests.support.brokers import Mosquitto, Nats


class Page(BaseModel):
    text: str
    language: str = "en"


def counter(name, *skills, cost=0.123457, url=None, **options):
    provider = Provider(name, url=url)

    async def count(page: Page) -> int:
        """Count the <b>words</b> on a page."""
        await asyncio.sleep(2)
        return len(page.text.split())

    for skill in skills:
        provider.skill(skill, cost=cost, **options)(count)
    return provider


async def test_a_skill_shows_its_docstring_schemas_and_figures_but_no_bid():
    async with Market() as market:
        consumer = await market.consumer()
        assert await consumer.skills() == []
        await market.start(counter("a", "count", duration=3, tags={"region": "eu"}))
        await market.start(counter("b", "count", cost=0.234568, duration=3, tags={"region": "us"}))
        [skill] = await consumer.skills()
        assert (skill.name, skill.description) == ("count", "Count the <b>words</b> on a page.")
        assert skill.payload_schema == Page.model_json_schema()
        assert skill.result_schema == {"type": "integer"}
        assert (skill.providers, skill.typical_time, skill.typical_price) == (2, 3, None)
        assert (skill.tags, skill.conflicts) == ({"region": ("eu", "us")}, ())

        terms = {"value": 10, "deadline": 60, "max_price": 1, "mechanism": "single"}
        outcome = await consumer.outsource("count", Page(text="a b"), **terms)
        assert outcome.spent == pytest.approx(0.234568, abs=1e-5)
        [skill] = await consumer.skills()
        assert (skill.typical_time, skill.typical_price) == (2, 0.22)

        await market.crash("a")
        await market.crash("b")
        await asyncio.sleep(5)
        assert await consumer.skills() == []


async def test_many_skills_come_in_pages_over_a_lossy_network():
    names = [f"skill-{number:03}" for number in range(210)]
    async with Market() as market:
        await market.start(counter("a", *names))
        consumer = await market.consumer()
        market.faults.drop("describe", times=50)
        market.faults.drop("description", times=50)
        market.faults.drop("catalog", times=1)
        assert [skill.name for skill in await consumer.skills()] == names


async def test_skills_are_known_again_after_the_auctioneer_restarts():
    async with Market() as market:
        await market.start(counter("a", "count"))
        consumer = await market.consumer()
        before = await consumer.skills()
        await market.restart("auctioneer")
        assert await consumer.skills() == before


@pytest.mark.parametrize("kind", [Nats, Mosquitto])
async def test_an_account_sees_only_the_skills_that_its_broker_allows(kind, tmp_path):
    async with AsyncExitStack() as stack:
        broker = stack.enter_context(kind(tmp_path))
        broker.add("ann", "provider")
        broker.add("bob", "consumer", skills=["public"])
        store = stack.enter_context(Store("sqlite://"))
        link = transport_for(None, "auctioneer", url=broker.url_for("auctioneer"))
        await stack.enter_async_context(Auctioneer(link, store, Settings()))
        await stack.enter_async_context(counter("ann", "a", "public", url=broker.url_for("ann")))
        for account, expected in (("consumer", ["a", "public"]), ("bob", ["public"])):
            async with Consumer(url=broker.url_for(account)) as consumer:
                assert [skill.name for skill in await consumer.skills()] == expected


def described(**schemas):
    listings = {
        Address(name, "x"): Listing(sequence=1, places=1, payload_schema=json.dumps(schema))
        for name, schema in schemas.items()
    }
    return summarise(listings, SkillSettings())


def test_providers_that_disagree_are_named_and_the_majority_is_shown():
    text, number = {"type": "string"}, {"type": "number"}
    found = described(a=number, b=text, c=text | {"title": "Other words"})
    assert json.loads(found["payload_schema"]) == text
    assert found["conflicts"] == (
        "providers disagree on the payload schema: this one is from b, c, and another is from a",
    )


def test_a_field_named_title_is_no_mere_wording():
    assert described(a={"properties": {"title": {}}}, b={"properties": {}})["conflicts"]


def test_the_market_leaves_out_a_schema_that_would_fetch():
    found = described(a={"items": {"$ref": "other.json"}})
    assert found["payload_schema"] is None
    assert "of a is left out: it refers to another document" in found["conflicts"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "must be a JSON object"),
        ('{"maximum": NaN}', "not valid JSON"),
        ('{"not":' * 33 + "{}" + "}" * 33, "more than 32 deep"),
        ('{"not":' * 3000 + "{}" + "}" * 3000, "not valid JSON"),
        (json.dumps({"title": "x" * 40_000}), "over the limit"),
        ('{"properties": {"default": {"$dynamicRef": "other.json"}}}', "another document"),
    ],
    ids=range(6),
)
def test_schemas_are_limited(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_schema(text)


def test_local_references_and_data_that_looks_like_one_are_allowed():
    schema = {"$ref": "#/$defs/a", "$defs": {"a": {"default": {"$ref": "data"}}}}
    assert read_schema(json.dumps(schema)) == schema
