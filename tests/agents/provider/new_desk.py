"""A desk that speaks for an auctioneer with every feature."""

from contextlib import asynccontextmanager

from hedgebid import Provider
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.features import OF_AUCTIONEER
from hedgebid_broker.protocol.messages import Hello, Listed, Listing, Welcome, decode, encode
from tests.agents.desk import TASK, Desk, call, hire


class NewDesk(Desk):
    features = OF_AUCTIONEER
    lists = True

    def on_message(self, topic, data):
        origin = topics.origin_of(topic)
        self._agent = origin.sender
        self.heard.append(message := decode(data))
        if isinstance(message, Hello):
            self.send(Welcome(max_payload=1000, features=self.features))
        elif isinstance(message, Listing) and self.lists:
            self.send(Listed(skill=origin.skill, sequence=message.sequence))

    def broadcast(self, message):
        self._transport.publish(topics.calls(message.skill), encode(message))

    def last(self, kind):
        return [message for message in self.answers if message.kind == kind][-1]


def queued(task=TASK, **fields):
    return call(task=task, queues=True, **fields)


def attempt(number=1, task=TASK, **fields):
    return hire(task=task, attempt=number, **fields)


def standing_hire(task=TASK, number=1, size=None, **fields):
    return attempt(number, task, call=queued(task, size=size), bid=0.25, **fields)


@asynccontextmanager
async def selling(desk, handler, *, concurrency=1, drain=0, **terms):
    transport = desk.broker.transport("p", "provider")
    provider = Provider("p", concurrency=concurrency, drain_timeout=drain, transport=transport)
    provider.skill("s", **{"cost": 0.25} | terms)(handler)
    async with provider:
        await desk.exchange()
        yield provider
