"""One interface to the in-memory broker and the real ones."""

import asyncio
import itertools

from hedgebid_broker.auth.logins import find_login
from hedgebid_broker.transport.memory import MemoryBroker
from hedgebid_broker.transport.mqtt import MqttTransport

ROLES = {
    "a": "provider",
    "b": "provider",
    "consumer": "consumer",
    "auctioneer": "auctioneer",
    "observer": "observer",
}
PATIENCE = 60


class MemoryRig:
    def __init__(self):
        self.broker = MemoryBroker()

    def transport(self, name):
        return self.broker.transport(name, ROLES[name])

    def sever(self, transport):
        transport.sever()

    async def restart(self):
        self.broker.stop()
        self.broker.start()


class ServerRig:
    def __init__(self, server):
        self.server = server

    def transport(self, name):
        return MqttTransport(find_login(name, ROLES[name], url=self.server.url_for(name)))

    def sever(self, transport):
        transport._connection.abort("severed by the test")

    async def restart(self):
        await asyncio.to_thread(self.server.restart)


class Client:
    _fences = itertools.count()

    def __init__(self, transport):
        self.transport = transport
        self.publish = transport.publish
        self.events = []
        self.heard = []
        self._news = asyncio.Event()

    def on_connect(self):
        self.events.append("connect")
        self._news.set()

    def on_disconnect(self):
        self.events.append("disconnect")
        self._news.set()

    def on_message(self, topic, data):
        self.heard.append((topic, data))
        self._news.set()
        if data == b"raise":
            raise RuntimeError("a faulty listener")

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                self._news.clear()
                await self._news.wait()

    async def hears(self, count):
        await self.until(lambda: len(self.heard) >= count)
        return self.heard

    async def all_before(self, sender, topic):
        """What arrives up to a last message from `sender`, which shows that nothing else came."""
        fence = (topic, b"fence %d" % next(self._fences))
        sender.publish(*fence)
        await self.until(lambda: fence in self.heard)
        return [packet for packet in self.heard if not packet[1].startswith(b"fence")]
