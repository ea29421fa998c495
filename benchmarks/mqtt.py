"""The MQTT adapter beside stock aiomqtt, and what QoS 1 costs when a NATS cluster loses a node.

python -m benchmarks.mqtt [--cluster]
"""

import argparse
import asyncio
import contextlib
import itertools
import logging
import socket
import statistics
import tempfile
import time

import aiomqtt

from hedgebid_broker.auth.access import echo
from hedgebid_broker.errors import NoMarket
from tests.support.brokers import Mosquitto, Nats, NatsCluster
from tests.support.clients import Client

TOPIC = echo("consumer", "x")
BODY = bytes(300)
ROUND_TRIPS = 300
MESSAGES = 6000
WINDOW = 100


def stock_client(broker, node=0):
    return aiomqtt.Client(
        "127.0.0.1",
        broker.ports[node],
        username="consumer",
        password=broker.password("consumer"),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


@contextlib.asynccontextmanager
async def stock(broker, qos):
    async with stock_client(broker) as client:
        await client.subscribe(TOPIC, qos)

        async def exchange(count):
            await asyncio.gather(*(client.publish(TOPIC, BODY, qos) for _ in range(count)))
            for _ in range(count):
                await anext(client.messages)

        yield exchange


@contextlib.asynccontextmanager
async def adapter(broker):
    async with Client(None, "consumer", [TOPIC], url=broker.url_for("consumer")) as client:

        async def exchange(count):
            client.heard.clear()
            for _ in range(count):
                client.publish(TOPIC, BODY)
            await client.until(lambda: len(client.heard) >= count)

        yield exchange


async def measure(connection):
    """Milliseconds to the broker and back, messages a second, and CPU microseconds a message."""
    async with connection as exchange:
        trips = []
        for _ in range(ROUND_TRIPS):
            start = time.perf_counter()
            await exchange(1)
            trips.append(time.perf_counter() - start)
        start, cpu = time.perf_counter(), time.process_time()
        for _ in range(MESSAGES // WINDOW):
            await exchange(WINDOW)
        rate = MESSAGES / (time.perf_counter() - start)
        return statistics.median(trips) * 1e3, rate, (time.process_time() - cpu) / MESSAGES * 1e6


async def compare(broker):
    print(
        f"{type(broker).__name__:<18} {'echo ms':>8} {'messages/s':>11} {'CPU us':>7} {'ratio':>6}"
    )
    clients = {
        "aiomqtt, QoS 1": stock(broker, 1),
        "aiomqtt, QoS 0": stock(broker, 0),
        "hedgebid": adapter(broker),
    }
    baseline = None
    for name, connection in clients.items():
        trip, rate, cpu = await measure(connection)
        baseline = baseline or rate
        print(f"  {name:<16} {trip:8.2f} {rate:11,.0f} {cpu:7.0f} {rate / baseline:6.1f}")


async def lose_a_node(cluster, victim, qos):
    """The longest silence between two other nodes in the next 15 s, and the first new login."""
    first, second = (node for node in range(3) if node != victim)
    async with stock_client(cluster, first) as sender, stock_client(cluster, second) as receiver:
        await receiver.subscribe(TOPIC, qos)
        await asyncio.sleep(1)
        cluster.kill(victim)
        arrivals = [time.perf_counter()]

        async def send():
            with contextlib.suppress(aiomqtt.MqttError):
                while True:
                    await sender.publish(TOPIC, BODY, qos)
                    await asyncio.sleep(0.01)

        async def receive():
            with contextlib.suppress(aiomqtt.MqttError):
                async for _ in receiver.messages:
                    arrivals.append(time.perf_counter())

        async def log_in():
            for _ in range(30):
                with contextlib.suppress(NoMarket):
                    async with Client(None, "consumer", url=cluster.url_for("consumer")):
                        break
            return time.perf_counter() - arrivals[0]

        traffic = [asyncio.create_task(send()), asyncio.create_task(receive())]
        login, _ = await asyncio.gather(log_in(), asyncio.sleep(15))
        arrivals.append(time.perf_counter())
        for task in traffic:
            task.cancel()
    return max(later - earlier for earlier, later in itertools.pairwise(arrivals)), login


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cluster", action="store_true", help="kill each node in turn (3 minutes)")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        if not parser.parse_args().cluster:
            for kind in Nats, Mosquitto:
                with kind(folder) as broker:
                    asyncio.run(compare(broker))
            return
        for qos in 1, 0:
            with NatsCluster(folder) as cluster:
                for victim in range(3):
                    silence, login = asyncio.run(lose_a_node(cluster, victim, qos))
                    print(f"QoS {qos}, node {victim}: silent {silence:.2f} s, login {login:.2f} s")
                    cluster.start(victim)


if __name__ == "__main__":
    main()
