"""The MQTT transport on real brokers."""

import asyncio
import socket
import time

import aiomqtt
import pytest

from hedgebid_broker.errors import NoMarket
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD, max_message_size
from hedgebid_broker.transport import Packet
from tests.support.brokers import Nats, NatsCluster
from tests.support.clients import Client, agent_of, auctioneer_of

UP = "hedgebid/up/ann/x/presence"
DOWN = "hedgebid/down/ann/x"
WILL = Packet(UP, b"gone")


async def test_a_burst_arrives_whole_and_in_order(broker):
    burst = [b"%d" % number for number in range(3000)]
    async with auctioneer_of(broker) as hub, agent_of(broker, "ann") as ann:
        for data in burst:
            ann.publish(UP, data)
        await hub.until(lambda: len(hub.heard) >= len(burst))
    assert hub.bodies == burst


async def test_the_largest_messages_pass_between_small_ones(broker):
    large = bytes(range(256)) * (max_message_size(DEFAULT_MAX_PAYLOAD) // 256)
    sent = [b"first", large, b"", large, large, large, b"last"]
    async with auctioneer_of(broker) as hub, agent_of(broker, "ann") as ann:
        for data in sent:
            ann.publish(UP, data)
        await hub.hears(b"last")
    assert hub.bodies == sent


async def test_an_oversized_message_costs_only_its_sender_a_reconnect(broker):
    async with auctioneer_of(broker) as hub, agent_of(broker, "ann") as ann:
        ann.publish(UP, bytes(3 << 20))
        await ann.until(lambda: ann.connects == 2)
        ann.publish(UP, b"after")
        await hub.hears(b"after")
    assert (hub.bodies, hub.disconnects) == ([b"after"], 0)


async def test_closing_sends_what_is_queued_and_no_will(broker):
    async with auctioneer_of(broker) as hub:
        async with agent_of(broker, "ann", will=WILL) as ann:
            for _ in range(500):
                ann.publish(UP, bytes(10_000))
        await ann.transport.close()
        await hub.until(lambda: len(hub.heard) >= 500)
        await hub.round_trip()
    assert (len(hub.heard), ann.disconnects) == (500, 0)


async def test_a_loop_that_ends_without_closing_sends_the_will(broker):
    async def crash():
        await agent_of(broker, "ann", will=WILL).__aenter__()
        raise ZeroDivisionError

    async with auctioneer_of(broker) as hub:
        with pytest.raises(ZeroDivisionError):
            await asyncio.to_thread(asyncio.run, crash())
        await hub.hears(b"gone")


async def test_a_restart_is_ridden_out_with_later_subscriptions_kept(broker):
    async with agent_of(broker, "ann") as ann:
        await ann.transport.subscribe("hedgebid/calls/kept")
        await ann.transport.subscribe("hedgebid/calls/dropped")
        broker.kill()
        ann.publish(UP, b"as the link drops")
        await ann.until(lambda: ann.disconnects)
        ann.publish(UP, b"while it is down")
        await ann.transport.unsubscribe("hedgebid/calls/dropped")
        await ann.transport.subscribe("hedgebid/calls/added")
        await asyncio.to_thread(broker.start)
        await ann.until(lambda: ann.connects == 2)
        async with auctioneer_of(broker) as hub:
            for skill in ("dropped", "kept", "added"):
                hub.publish(f"hedgebid/calls/{skill}", skill.encode())
            await ann.hears(b"added")
    assert (ann.bodies, ann.disconnects) == ([b"kept", b"added"], 1)


async def test_closing_while_the_broker_is_down_leaves_no_task(broker):
    before = asyncio.all_tasks()
    async with agent_of(broker, "ann") as ann:
        broker.kill()
        await ann.until(lambda: ann.disconnects)
    assert asyncio.all_tasks() == before


async def test_a_listener_that_raises_keeps_its_link(broker, caplog):
    class Clumsy(Client):
        def on_message(self, topic, data):
            super().on_message(topic, data)
            raise KeyError(data)

    clumsy = Clumsy("ann", "provider", [DOWN], url=broker.url_for("ann"))
    async with auctioneer_of(broker) as hub, clumsy:
        hub.publish(DOWN, b"one")
        hub.publish(DOWN, b"two")
        await clumsy.hears(b"two")
    assert clumsy.disconnects == 0
    assert "a message could not be handled" in caplog.text


async def test_one_account_can_run_several_processes_with_nagle_off(broker):
    async with agent_of(broker, "ann") as first, agent_of(broker, "ann") as second:
        await first.round_trip()
        links = [client.transport._connection for client in (first, second)]
        assert all(
            link._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) for link in links
        )
    assert first.disconnects == 0
    assert len({link.client_id for link in links if len(link.client_id) == 23}) == 2


async def test_hundreds_of_filters_are_all_served(broker):
    calls = [f"hedgebid/calls/skill-{number}" for number in range(256)]
    ann = Client("ann", "provider", calls, url=broker.url_for("ann"))
    async with auctioneer_of(broker) as hub, ann:
        for topic in calls:
            hub.publish(topic, b"call")
        await ann.until(lambda: len(ann.heard) == len(calls))
    assert [topic for topic, _ in ann.heard] == calls


async def test_a_third_party_agent_at_qos_1_is_served_and_loses_no_burst(broker):
    login = {"port": broker.ports[0], "username": "ann", "password": broker.password("ann")}
    async with auctioneer_of(broker) as hub, aiomqtt.Client("127.0.0.1", **login) as ann:
        await ann.subscribe(DOWN, qos=1)
        await ann.publish(UP, b"hello", qos=1)
        await hub.hears(b"hello")
        for number in range(3000):
            hub.publish(DOWN, b"%d" % number)
        heard = [int((await anext(ann.messages)).payload) for _ in range(3000)]
    assert heard == list(range(3000))


async def test_a_refused_subscription_is_an_error_that_names_it(tmp_path):
    with Nats(tmp_path) as broker:
        broker.add("ann", "provider", skills=["ocr"])
        ann = Client("ann", "provider", ["hedgebid/calls/zip"], url=broker.url_for("ann"))
        with pytest.raises(NoMarket, match="does not let ann read hedgebid/calls/zip"):
            await ann.__aenter__()
    assert ann.connects == 0


async def test_a_wrong_or_missing_password_says_which(broker):
    with pytest.raises(NoMarket, match="refused the password of ann") as refusal:
        await Client("ann", "provider", url=broker.url, password="hunter2").__aenter__()
    assert "hunter2" not in str(refusal.value)
    with pytest.raises(NoMarket, match="requires credentials"):
        await Client("ann", "provider", url=broker.url).__aenter__()


async def test_agents_move_to_another_node_and_the_others_lose_nothing(tmp_path):
    cluster = NatsCluster(tmp_path)
    cluster.add(["ann", "bob"], "provider")
    with cluster:
        hub, bob = auctioneer_of(cluster, node=0), agent_of(cluster, "bob", node=1)
        nodes = f"127.0.0.1:{cluster.ports[2]},127.0.0.1:{cluster.ports[0]}"
        ann = Client("ann", "provider", url=f"mqtt://ann:{cluster.password('ann')}@{nodes}")
        ann.transport._dialer._turn = -1  # so that it starts on the node that will die
        async with hub, bob, ann:
            give_up = time.monotonic() + 60
            while not hub.heard and time.monotonic() < give_up:  # until the subscription spreads
                bob.publish("hedgebid/up/bob/x/presence", b"early")
                await bob.round_trip()
            cluster.kill(2)
            for number in range(200):
                bob.publish("hedgebid/up/bob/x/presence", b"%d" % number)
                await bob.round_trip()
            await ann.until(lambda: ann.connects == 2)
            ann.publish(UP, b"moved")
            await hub.until(lambda: {b"moved", b"199"} <= set(hub.bodies))
    assert [int(data) for data in hub.bodies if data.isdigit()] == list(range(200))
    assert (hub.disconnects, bob.disconnects) == (0, 0)
