"""The auctioneer's side played by hand, so that a test chooses every message an agent hears."""

import asyncio

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    Call,
    Cancel,
    Hello,
    Hire,
    OutcomeMessage,
    Payment,
    Receipt,
    Release,
    Welcome,
    decode,
    encode,
)
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.transport.memory import MemoryBroker

TASK = "c:1"


def text(data):
    return Payload(type="text", data=data)


def _to_provider(model, defaults, fields):
    return model(**{"task": TASK, "skill": "s", "epoch": 1, **defaults, **fields})


def call(**fields):
    rules = {
        "window": 1,
        "deadline": 100,
        "value": 10,
        "max_price": 1,
        "mechanism": "wgpa",
        "payload_size": 4,
    }
    return _to_provider(Call, rules, fields)


def hire(**fields):
    terms = {"payload": text("work"), "payment": 0.5, "deadline": 100, "max_result": 1000}
    return _to_provider(Hire, terms, fields)


def cancel(**fields):
    return _to_provider(Cancel, {"reason": "completed"}, fields)


def release(**fields):
    return _to_provider(Release, {}, fields)


def payment(**fields):
    return _to_provider(Payment, {"amount": 0.5}, fields)


_REPORT = {
    "task": "t",
    "skill": "s",
    "status": "completed",
    "winner": "p",
    "spent": 0.5,
    "elapsed": 1,
    "hires": (),
}


def outcome(**fields):
    return OutcomeMessage(**{**_REPORT, "result": text("done"), "settled": True, **fields})


def receipt(**fields):
    return Receipt(**{**_REPORT, **fields})


class Desk:
    def __init__(self):
        self.broker = MemoryBroker()
        self.welcoming = True
        self.heard = []
        self._transport = self.broker.transport("auctioneer", "auctioneer")
        self._agent = None

    async def open(self):
        await self._transport.open(self, filters=["hedgebid/up/#"])

    def on_connect(self): ...

    def on_disconnect(self): ...

    def on_message(self, topic, data):
        self._agent = topics.origin_of(topic).sender
        self.heard.append(message := decode(data))
        if isinstance(message, Hello) and self.welcoming:
            self.send(Welcome(max_payload=1000))

    def send(self, *messages):
        for message in messages:
            data = message if isinstance(message, bytes) else encode(message)
            self._transport.publish(topics.inbox(self._agent), data)

    async def exchange(self, *messages, wait=0.01):
        """Send, let virtual time pass, and return the kinds heard since the last exchange."""
        self.send(*messages)
        await asyncio.sleep(wait)
        self.answers, self.heard = self.heard, []
        return [message.kind for message in self.answers]
