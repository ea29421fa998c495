"""A listener that keeps what it hears, for tests at the level of the transport."""

import asyncio
import uuid

from hedgebid_broker.auth.access import echo
from hedgebid_broker.transport.connect import transport_for

PATIENCE = 60


class Client:
    """`async with Client("p", "provider", [filters], url=...) as client:`"""

    def __init__(self, name, role, filters=(), *, will=None, **login):
        self.transport = transport_for(name, role, **login)
        self.publish = self.transport.publish
        self.heard = []
        self.connects = self.disconnects = 0
        self._filters, self._will = filters, will
        self._changed = asyncio.Event()
        self._id = uuid.uuid4().hex

    async def __aenter__(self):
        await self.transport.open(self, filters=self._filters, will=self._will)
        return self

    async def __aexit__(self, *exc_info):
        await self.transport.close()

    def on_connect(self):
        self.connects += 1
        self._changed.set()

    def on_disconnect(self):
        self.disconnects += 1
        self._changed.set()

    def on_message(self, topic, data):
        self.heard.append((topic, data))
        self._changed.set()

    @property
    def bodies(self):
        return [data for _, data in self.heard]

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                self._changed.clear()
                await self._changed.wait()

    async def hears(self, data):
        await self.until(lambda: data in self.bodies)

    async def round_trip(self):
        """Return once the broker has handled all that this client sent, and it has the replies."""
        topic, token = echo(self.transport.name, self._id), uuid.uuid4().bytes
        await self.transport.subscribe(topic)
        self.publish(topic, token)
        await self.until(lambda: (topic, token) in self.heard)
        self.heard.remove((topic, token))


def auctioneer_of(broker, **options):
    """Hears all that agents send."""
    return Client(
        None, "auctioneer", ["hedgebid/up/#"], url=broker.url_for("auctioneer", **options)
    )


def agent_of(broker, name, *, will=None, **options):
    """Hears the inbox of its instance `x`."""
    inbox = [f"hedgebid/down/{name}/x"]
    return Client(name, "provider", inbox, will=will, url=broker.url_for(name, **options))
