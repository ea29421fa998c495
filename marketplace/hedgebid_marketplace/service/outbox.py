"""Everything that the auctioneer sends."""

import asyncio

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import MAX_TEXT, Message, Refusal, encode
from hedgebid_broker.protocol.topics import Address
from hedgebid_broker.transport import Transport
from hedgebid_marketplace.service.inbound.limits import RateLimit
from hedgebid_marketplace.service.observer import Observer

log = get_logger("auctioneer")


class Outbox:
    def __init__(self, transport: Transport, observers: list[Observer]) -> None:
        self._transport = transport
        self._observers = observers
        self._loop = asyncio.get_running_loop()
        # Answering or logging every message of a flood would double it.
        self._refusals = RateLimit(rate=200, burst=2000)
        self._log_lines = RateLimit(rate=1, burst=20)
        self.open = True

    def publish(self, topic: str, message: Message, due: float | None = None) -> None:
        """`due` is on the loop's clock."""
        if not self.open:
            return
        self._transport.publish(topic, encode(message))
        for observer in self._observers:
            observer.sent(message, None if due is None else max(0.0, self._loop.time() - due))

    def tell(self, receiver: Address, message: Message) -> None:
        self.publish(topics.inbox(receiver), message)

    def refuse(self, sender: Address, code: str, detail: str, task: str | None) -> bool:
        """False if the sender was not told, because it has been refused too often of late."""
        for observer in self._observers:
            observer.refused(code)
        now = self._loop.time()
        if self._log_lines.allows(sender.name, now):
            log.info("refused", agent=sender.name, task=task, code=code, detail=detail)
        if not self._refusals.allows(sender.name, now):
            return False
        self.tell(sender, Refusal(code=code, detail=detail[:MAX_TEXT], task=task))
        return True
