"""The baseline: a process that answers each message and does nothing else.

It runs on hedgebid's adapter, or on aiomqtt as it comes, with QoS 1.
"""

import asyncio
import os
import socket
import sys
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import aiomqtt

from hedgebid_broker.auth.access import echo
from hedgebid_broker.transport import Listener
from hedgebid_broker.transport.connect import transport_for

REQUESTS, REPLIES = echo("consumer", "requests"), echo("consumer", "replies")
BODY = bytes(200)


class Hearing(Listener):
    def __init__(self, hear):
        self._hear = hear

    def on_message(self, topic, data):
        self._hear(data)


@asynccontextmanager
async def adapter(url, reads, writes, hear):
    transport = transport_for(None, "consumer", url=url)

    async def send(data):
        transport.publish(writes, data)

    answer = hear or (lambda data: transport.publish(writes, data))
    await transport.open(Hearing(answer), filters=[reads])
    yield send
    await transport.close()


@asynccontextmanager
async def stock(url, reads, writes, hear):
    parts = urlsplit(url)
    login = {"username": parts.username, "password": parts.password}
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(parts.hostname, parts.port, socket_options=no_delay, **login) as link:

        async def send(data):
            await link.publish(writes, data, 1)

        async def read():
            async for message in link.messages:
                hear(message.payload) if hear else await send(message.payload)

        await link.subscribe(reads, 1)
        reader = asyncio.create_task(read())
        yield send
        reader.cancel()


CLIENTS = {"adapter": adapter, "aiomqtt": stock}


@asynccontextmanager
async def echoing(market, client):
    """Yields a function that makes one request and waits for a reply, and the replying process."""
    url, replies = market.broker.url_for("consumer"), asyncio.Queue()
    process = market.module("echo", client, env={"URL": url})
    async with CLIENTS[client](url, REPLIES, REQUESTS, replies.put_nowait) as send:

        async def round_trip():
            await send(BODY)
            await replies.get()

        yield round_trip, process
    process.kill()


async def main(client):
    async with CLIENTS[client](os.environ["URL"], REQUESTS, REPLIES, None):
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
