"""One agent's connection to the market: decoding, sending, and the hello."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Sequence

from hedgebid_agents.timing import Repeater
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    MAX_TEXT,
    AnyMessage,
    BadMessage,
    Hello,
    Message,
    RollCall,
    Welcome,
    decode,
    encode,
)
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD
from hedgebid_broker.transport import Packet, Role, Transport


class Link(ABC):
    """What a consumer's and a provider's session share. It lives for one start of the agent.

    `features` and `max_payload` are those of the last welcome. A subclass may replace `hello`,
    and then calls `greet` to send it.
    """

    def __init__(self, transport: Transport, instance: str, role: Role) -> None:
        self.loop = asyncio.get_running_loop()
        self.address = topics.Address(transport.name, instance)
        self.log = get_logger(role, agent=transport.name)
        self.welcomed = asyncio.Event()
        self.max_payload = DEFAULT_MAX_PAYLOAD
        self.features: frozenset[str] = frozenset()
        self.hello = Hello()
        self.connected = False
        self.silenced = False
        self._transport = transport
        self._greeting = Repeater()

    @abstractmethod
    def receive(self, message: AnyMessage) -> None:
        """Act on any message but a welcome or a roll call."""

    @abstractmethod
    def repeat_unanswered(self) -> None:
        """Send again what may have been lost, after a reconnection or a roll call."""

    def on_welcome(self) -> None:  # noqa: B027
        """Called at every welcome, once `features` and `max_payload` are set."""

    async def connect(self, filters: Sequence[str] = (), will: Packet | None = None) -> None:
        """Listen to the inbox, roll calls and `filters`, and say hello. Raises NoMarket."""
        filters = [topics.inbox(self.address), topics.MARKET, *filters]
        await self._transport.open(self, filters=filters, will=will)

    async def subscribe(self, topic_filter: str) -> None:
        """Add a filter, on this connection and later ones."""
        await self._transport.subscribe(topic_filter)

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._transport.unsubscribe(topic_filter)

    async def disconnect(self) -> None:
        """Send what is queued, and close without the will."""
        self.silence()
        await self._transport.close()

    def silence(self) -> None:
        """Neither send nor hear anything from now on."""
        self.silenced = True
        self._greeting.stop()

    def publish(self, topic: str, message: Message | bytes) -> None:
        """Send a message, which may be lost."""
        if not self.silenced:
            data = message if isinstance(message, bytes) else encode(message)
            self._transport.publish(topic, data)

    def greet(self) -> None:
        """Say hello until a welcome comes."""
        if not self.silenced:
            self._greeting.start(self._say_hello, 0.25, 30)
            self._say_hello()

    def _say_hello(self) -> None:
        self.publish(topics.presence(self.address), self.hello)

    def on_connect(self) -> None:
        self.connected = True
        self.greet()
        self.repeat_unanswered()

    def on_disconnect(self) -> None:
        self.connected = False

    def on_undeliverable(self, topic: str, data: bytes, reason: str) -> None:
        if not self.silenced:
            self.cannot_send(decode(data), reason)

    def cannot_send(self, message: AnyMessage, reason: str) -> None:  # noqa: B027
        """Called for a message that the broker hangs up on, so repeating it is of no use."""

    def on_message(self, topic: str, data: bytes) -> None:
        if self.silenced:
            return
        try:
            message = decode(data)
        except BadMessage as error:
            self.log.warning("dropped a message", code=error.code, cause=str(error), topic=topic)
            return
        if type(message) is Welcome:
            self.max_payload = message.max_payload
            self.features = frozenset(message.features)
            self._greeting.stop()
            self.welcomed.set()
            self.on_welcome()
        elif type(message) is RollCall:
            self.greet()
            self.repeat_unanswered()
        else:
            self.receive(message)


def as_text(words: object) -> str:
    """Anything, made fit for a message's text field."""
    try:
        text = str(words)
    except Exception:
        text = f"<unprintable {type(words).__name__}>"
    return text[:MAX_TEXT].encode(errors="replace").decode()
