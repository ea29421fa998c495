"""What the market relies on, on the in-memory broker, NATS and Mosquitto alike."""

import contextlib

import pytest

from hedgebid_broker.errors import NoMarket
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD, max_message_size
from hedgebid_broker.transport import Packet

A, B = topics.Address("a", "1"), topics.Address("b", "1")
FROM_A, FROM_B = topics.from_provider(A, "ocr"), topics.from_provider(B, "ocr")
UP = "hedgebid/up/#"
WILL = Packet(topics.presence(A), b"gone")
LARGEST = max_message_size(DEFAULT_MAX_PAYLOAD)


async def test_bytes_arrive_unchanged_and_in_order(join):
    auctioneer, a = await join("auctioneer", UP), await join("a")
    sent = [(FROM_A, data) for data in [b"", bytes(range(256)), *(b"%d" % n for n in range(300))]]
    for packet in sent:
        a.publish(*packet)
    assert await auctioneer.all_before(a, FROM_A) == sent
    assert auctioneer.events == ["connect"]


@pytest.mark.parametrize(
    ("topic_filter", "heard"),
    [
        (FROM_A, [FROM_A]),
        ("hedgebid/up/+/+/provider/ocr", [FROM_A]),
        ("hedgebid/up/+/+/provider/+", [topics.from_provider(A, "OCR"), FROM_A]),
        ("hedgebid/up/a/#", [topics.presence(A), topics.from_provider(A, "OCR"), FROM_A]),
        (f"{FROM_A}/#", [FROM_A]),
    ],
)
async def test_wildcards(join, topic_filter, heard):
    auctioneer, a = await join("auctioneer", topic_filter), await join("a")
    for topic in (topics.presence(A), topics.from_provider(A, "OCR"), FROM_A):
        a.publish(topic, b"x")
    await auctioneer.hears(len(heard))
    assert sorted(topic for topic, _ in await auctioneer.all_before(a, FROM_A)) == heard


async def test_every_subscriber_gets_a_copy(join):
    calls = topics.calls("ocr")
    providers = [await join(name, calls) for name in ("a", "a", "b")]
    auctioneer = await join("auctioneer")
    auctioneer.publish(calls, b"call")
    for provider in providers:
        assert await provider.all_before(auctioneer, calls) == [(calls, b"call")]


async def test_a_sender_hears_its_own_message(join):
    auctioneer = await join("auctioneer", topics.MARKET)
    auctioneer.publish(topics.MARKET, b"x")
    assert await auctioneer.hears(1) == [(topics.MARKET, b"x")]


async def test_filters_can_be_added_and_removed(join):
    auctioneer, a = await join("auctioneer", topics.ALL_PRESENCE), await join("a")
    await auctioneer.transport.subscribe(FROM_A)
    a.publish(FROM_A, b"wanted")
    await auctioneer.hears(1)
    await auctioneer.transport.unsubscribe(FROM_A)
    a.publish(FROM_A, b"unwanted")
    assert await auctioneer.all_before(a, topics.presence(A)) == [(FROM_A, b"wanted")]


async def test_the_last_retained_message_waits_until_an_empty_one_clears_it(join):
    topic = topics.calls("kept")
    auctioneer, early = await join("auctioneer"), await join("a", topic)
    auctioneer.publish(topic, b"old", retain=True)
    auctioneer.publish(topic, b"new", retain=True)
    auctioneer.publish(topic, b"passing")
    await early.all_before(auctioneer, topic)
    late = await join("b", topics.calls("+"))
    await late.hears(1)
    assert await late.all_before(auctioneer, topic) == [(topic, b"new")]
    auctioneer.publish(topic, b"", retain=True)
    await early.all_before(auctioneer, topic)
    assert await (await join("b", topic)).all_before(auctioneer, topic) == []


async def test_a_broken_link_sends_the_will_and_comes_back_with_its_filters(join, rig):
    auctioneer, a = await join("auctioneer", UP), await join("a", topics.inbox(A), will=WILL)
    rig.sever(a.transport)
    a.publish(FROM_A, b"while down")
    await auctioneer.hears(1)
    await a.until(lambda: a.events == ["connect", "disconnect", "connect"])
    assert await auctioneer.all_before(a, FROM_A) == [WILL]
    assert await a.all_before(auctioneer, topics.inbox(A)) == []


async def test_closing_sends_what_is_queued_and_no_will(join):
    auctioneer, a, b = await join("auctioneer", UP), await join("a", will=WILL), await join("b")
    a.publish(FROM_A, b"last")
    await a.transport.close()
    await a.transport.close()
    a.publish(FROM_A, b"after")
    assert await auctioneer.all_before(b, FROM_B) == [(FROM_A, b"last")]
    assert a.events == ["connect"]


async def test_an_agent_writes_only_as_itself(join):
    observer, a = await join("observer", topics.EVERYTHING), await join("a")
    for topic in (FROM_B, topics.from_consumer(A, "ocr"), topics.inbox(B), topics.calls("ocr")):
        a.publish(topic, b"not allowed")
    assert await observer.all_before(a, FROM_A) == []


@pytest.mark.parametrize("topic_filter", [topics.inbox(B), UP, topics.minutes("+"), "#"])
async def test_an_agent_reads_only_its_own(join, topic_filter):
    auctioneer, b = await join("auctioneer"), await join("b")
    observer, a = await join("observer", topics.EVERYTHING), await join("a", topics.inbox(A))
    with contextlib.suppress(NoMarket):
        await a.transport.subscribe(topic_filter)
    b.publish(FROM_B, b"a bid")
    auctioneer.publish(topics.inbox(B), b"a hire")
    auctioneer.publish(topics.minutes("ocr"), b"a plan")
    await observer.hears(3)
    assert await a.all_before(auctioneer, topics.inbox(A)) == []


async def test_the_largest_message_passes_and_a_far_larger_one_costs_the_link(join):
    auctioneer, a = await join("auctioneer", UP), await join("a")
    a.publish(FROM_A, bytes(LARGEST))
    await auctioneer.hears(1)
    a.publish(FROM_A, bytes(LARGEST + 8192))
    await a.until(lambda: a.events == ["connect", "disconnect", "connect"])
    assert [len(data) for _, data in await auctioneer.all_before(a, FROM_A)] == [LARGEST]


async def test_a_listener_that_raises_hears_the_next_message(join):
    auctioneer, a = await join("auctioneer", UP), await join("a")
    a.publish(FROM_A, b"raise")
    assert await auctioneer.all_before(a, FROM_A) == [(FROM_A, b"raise")]


async def test_clients_come_back_after_the_broker_restarts(join, rig):
    auctioneer, a = await join("auctioneer", UP), await join("a")
    await rig.restart()
    for client in (auctioneer, a):
        await client.until(lambda c=client: c.events == ["connect", "disconnect", "connect"])
    a.publish(FROM_A, b"again")
    assert await auctioneer.all_before(a, FROM_A) == [(FROM_A, b"again")]
