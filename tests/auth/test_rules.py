"""What one agent cannot do to another on the brokers of deploy/."""

import asyncio
import contextlib
import logging

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from hedgebid_broker.auth.access import covers, echo, permissions
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport import Packet
from tests.auth.loose import without_rules
from tests.support.clients import Client, agent_of, auctioneer_of

FROM_ANN = [f"hedgebid/up/ann/x/{end}" for end in ("presence", "provider/ocr", "consumer/ocr")]
FROM_AUCTIONEER = [
    "hedgebid/down/ann/x",
    "hedgebid/minutes/ocr",
    "hedgebid/calls/ocr",
    "hedgebid/market",
]
PRIVATE = FROM_ANN + FROM_AUCTIONEER[:2]
NOSY_FILTERS = [
    *PRIVATE,
    *("#", "+/#", "+/+/+/+", "hedgebid/#", "hedgebid/up/#", "hedgebid/down/+/+", "hedgebid/down/#"),
    *("hedgebid/up/+/+/provider/+", "hedgebid/minutes/+", "$share/group/hedgebid/#"),
    # NATS has wildcards of its own, and carries QoS 1 messages on these internal topics.
    *("hedgebid/>", "hedgebid/down/*/*", "hedgebid.down.ann.x", "$MQTT/#", "$MQTT/msgs/#"),
    *("$MQTT/sub/#", "$MQTT/sub/+", "$JS/#"),
]


@contextlib.asynccontextmanager
async def stock_client(broker, name, **options):
    """An ordinary MQTT client, as an agent in another language would use."""
    quiet = logging.Logger("quiet", logging.CRITICAL)
    login = {"username": name, "password": broker.password(name), "logger": quiet}
    async with aiomqtt.Client("127.0.0.1", broker.ports[0], **login, **options) as client:
        yield client


async def received(client, name):
    """The topics of all that has been sent to a stock client so far."""
    await client.subscribe(echo(name, "end"), qos=1)
    await client.publish(echo(name, "end"), qos=1)
    topics = set()
    while (message := await anext(client.messages)).topic.value != echo(name, "end"):
        if message.payload == b"secret":
            topics.add(message.topic.value)
    return topics


async def overheard(broker, qos):
    async with (
        stock_client(broker, "bob") as bob,
        stock_client(broker, "ann") as ann,
        stock_client(broker, "auctioneer") as hub,
    ):
        for topic_filter in NOSY_FILTERS:
            await bob.subscribe(topic_filter, qos)
        await ann.subscribe("hedgebid/down/ann/x", qos)
        await hub.subscribe("hedgebid/up/#", qos)
        for topic in PRIVATE:
            await (ann if topic in FROM_ANN else hub).publish(topic, b"secret", qos)
        for client, count in (hub, len(FROM_ANN)), (ann, 1):
            for _ in range(count):
                await anext(client.messages)
        await received(hub, "auctioneer")
        return await received(bob, "bob")


async def forged(broker):
    observer = Client(None, "observer", ["hedgebid/#"], url=broker.url_for("observer"))
    async with observer, agent_of(broker, "bob") as bob:
        for topic in FROM_ANN + FROM_AUCTIONEER:
            bob.publish(topic, b"forged")
        bob.publish("hedgebid/up/bob/x/presence", b"own")
        await observer.hears(b"own")
    return {topic for topic, data in observer.heard if data == b"forged"}


async def wills_heard(broker):
    observer = Client(None, "observer", ["hedgebid/#"], url=broker.url_for("observer"))
    async with observer:
        for topic in [*FROM_ANN, *FROM_AUCTIONEER, "hedgebid/up/bob/x/presence"]:
            with contextlib.suppress(NoMarket):  # a broker may refuse the will outright
                async with agent_of(broker, "bob", will=Packet(topic, b"will")) as bob:
                    bob.transport._connection.abort("a crash")
                    await bob.until(lambda bob=bob: bob.connects == 2)
        await observer.until(lambda: ("hedgebid/up/bob/x/presence", b"will") in observer.heard)
        await observer.round_trip()
    return {topic for topic, data in observer.heard if data == b"will" and "/bob/" not in topic}


@pytest.mark.parametrize("qos", [0, 1])
async def test_an_agent_reads_no_bid_payload_result_or_payment_of_another(broker, qos):
    assert await overheard(broker, qos) == set()


async def test_an_agent_cannot_speak_as_another_or_as_the_auctioneer(broker):
    assert await forged(broker) == set()


async def test_nor_can_its_will(broker):
    assert await wills_heard(broker) == set()


async def test_without_the_rules_all_of_that_succeeds(kind, tmp_path):
    with without_rules(kind, tmp_path, "ann", "bob") as broker:
        assert await overheard(broker, 0) >= set(PRIVATE)
        assert await forged(broker) == set(FROM_ANN + FROM_AUCTIONEER)
        assert await wills_heard(broker) == set(FROM_ANN + FROM_AUCTIONEER)


async def test_roles_and_skills_bound_an_account(broker):
    broker.add("narrow", "provider", skills=["ocr"])
    narrow = agent_of(broker, "narrow")
    consumer = Client(None, "consumer", url=broker.url_for("consumer"))
    observer = Client(None, "observer", url=broker.url_for("observer"))
    async with auctioneer_of(broker) as hub, narrow, consumer, observer:
        for client in narrow, consumer, observer:
            for end in "provider/ocr", "provider/zip", "consumer/ocr":
                client.publish(f"hedgebid/up/{client.transport.name}/x/{end}", b"")
            await client.round_trip()
        for skill in "ocr", "zip":
            await narrow.transport.subscribe(f"hedgebid/calls/{skill}")
            await consumer.transport.subscribe(f"hedgebid/calls/{skill}")
            hub.publish(f"hedgebid/calls/{skill}", skill.encode())
        for client in hub, narrow, consumer:
            await client.round_trip()
    assert [topic for topic, _ in hub.heard] == [
        "hedgebid/up/narrow/x/provider/ocr",
        "hedgebid/up/consumer/x/consumer/ocr",
    ]
    assert (narrow.bodies, consumer.bodies) == ([b"ocr"], [])


async def test_an_agent_cannot_make_another_lose_its_messages(broker):
    async with auctioneer_of(broker) as hub, agent_of(broker, "ann") as ann:
        for guess in "ann", "auctioneer", "hedgebid", "hedgebid-ann-x":
            async with stock_client(broker, "bob", identifier=guess) as bob:
                await bob.subscribe("$share/group/hedgebid/down/ann/x")
                await bob.unsubscribe("hedgebid/down/ann/x")
        # It also stops reading its own inbox, and floods the auctioneer.
        async with agent_of(broker, "bob") as bob:
            asyncio.get_running_loop().remove_reader(bob.transport._connection._socket.fileno())
            for number in range(200):
                hub.publish("hedgebid/down/bob/x", bytes(50_000))
                for _ in range(25):
                    bob.publish("hedgebid/up/bob/x/presence", b"noise")
                hub.publish("hedgebid/down/ann/x", b"%d" % number)
                ann.publish("hedgebid/up/ann/x/presence", b"%d" % number)
            await ann.hears(b"199")
            await hub.hears(b"199")
            bob.transport._connection.abort("done")
    expected = [b"%d" % number for number in range(200)]
    assert ann.bodies == [data for data in hub.bodies if data != b"noise"] == expected
    assert (ann.disconnects, hub.disconnects) == (0, 0)


LEVELS = st.lists(st.sampled_from(["a", "b", ""]), min_size=1, max_size=4)
NAMES = st.from_regex(r"[A-Za-z0-9_-]{1,4}", fullmatch=True)


@given(st.lists(st.sampled_from(["a", "b", "+"]), min_size=1, max_size=3), st.booleans(), LEVELS)
def test_filters_match_as_pahos_do(levels, open_ended, topic):
    topic_filter, topic = "/".join(levels + ["#"] * open_ended), "/".join(topic)
    assert covers(topic_filter, topic) == topic_matches_sub(topic_filter, topic)


@given(NAMES, NAMES, NAMES)
def test_an_agents_rules_reach_exactly_its_own_topics(name, other, skill):
    rules = permissions(name, ["provider", "consumer"])
    assert rules.may_publish(f"hedgebid/up/{other}/x/provider/{skill}") == (name == other)
    assert rules.may_read(f"hedgebid/down/{other}/x") == (name == other)
    assert not rules.may_read(f"hedgebid/up/{other}/x/provider/{skill}")
    assert not rules.may_read(f"hedgebid/down/{name}/#")
    assert not rules.may_publish(f"hedgebid/down/{other}/x")
