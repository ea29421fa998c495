"""A broker in one process, with MQTT's wildcards, retained messages, wills and access rules."""

import asyncio
from collections.abc import Callable, Sequence
from functools import cache

from hedgebid_broker.auth.access import covers, permissions
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD, max_message_size
from hedgebid_broker.transport import Listener, Packet, Role

log = get_logger("memory")


class MemoryBroker:
    """Delivers in order, on a later turn of the event loop, and takes no time."""

    def __init__(self, *, max_payload: int = DEFAULT_MAX_PAYLOAD) -> None:
        self._max_message = max_message_size(max_payload)
        self._running = True
        self._clients: list[MemoryTransport] = []
        self._retained: dict[str, bytes] = {}
        self._routes: dict[str, list[MemoryTransport]] = {}

    def transport(self, name: str, role: Role) -> "MemoryTransport":
        """A connection for this account, held to its role's access rules."""
        return MemoryTransport(self, topics.check_id(name, "account name"), role)

    def stop(self) -> None:
        """Crash: every link is lost, with no wills, and so are retained messages."""
        self._running = False
        self._retained.clear()
        for client in self._clients:
            client._lose_link()

    def start(self) -> None:
        """Come back after `stop`. Clients reconnect at once."""
        self._running = True
        for client in self._clients:
            client._loop.call_soon(client._connect)

    def _publish(self, sender: "MemoryTransport", topic: str, data: bytes, retain: bool) -> None:
        # Like a real broker, it does not tell the sender.
        if not sender._may_publish(topic):
            return
        if retain and data:
            self._retained[topic] = data
        elif retain:
            self._retained.pop(topic, None)
        if (receivers := self._routes.get(topic)) is None:
            # Overlapping filters deliver twice.
            receivers = self._routes[topic] = [
                client
                for client in self._clients
                for topic_filter in client._filters
                if covers(topic_filter, topic)
            ]
        for receiver in receivers:
            receiver._receive(topic, data)


class MemoryTransport:
    """One connection to a MemoryBroker."""

    _listener: Listener
    _loop: asyncio.AbstractEventLoop

    def __init__(self, broker: MemoryBroker, name: str, role: Role) -> None:
        self.name = name
        self._permissions = permissions(name, [role])
        self._may_publish = cache(self._permissions.may_publish)
        self._broker = broker
        self._filters: list[str] = []
        self._will: Packet | None = None
        self._connected = False
        # Counts links, so that what was in flight on a lost one does not arrive on the next.
        self._link = 0

    async def open(
        self, listener: Listener, *, filters: Sequence[str], will: Packet | None = None
    ) -> None:
        if not self._broker._running:
            raise NoMarket("the in-memory broker is stopped: start it again")
        if refused := [each for each in filters if not self._permissions.may_read(each)]:
            raise NoMarket(f"the broker does not let {self.name} read {', '.join(refused)}")
        self._loop = asyncio.get_running_loop()
        self._listener = listener
        self._will = will
        self._filters = []
        for topic_filter in filters:
            self._add_filter(topic_filter)
        self._broker._clients.append(self)
        self._connect()

    def publish(self, topic: str, data: bytes, *, retain: bool = False) -> None:
        if not self._connected:
            return
        if len(data) > self._broker._max_message:
            self.sever()
        else:
            self._broker._publish(self, topic, data, retain)

    async def subscribe(self, topic_filter: str) -> None:
        if self._add_filter(topic_filter) and self._connected:
            self._send_retained(topic_filter)

    async def unsubscribe(self, topic_filter: str) -> None:
        if topic_filter in self._filters:
            self._filters.remove(topic_filter)
            self._broker._routes.clear()

    async def close(self) -> None:
        self._connected = False
        self._link += 1
        if self in self._broker._clients:
            self._broker._clients.remove(self)
            self._broker._routes.clear()

    def sever(self, *, reconnect_after: float = 0.1) -> None:
        """Break the link, as a network fault would: the will is sent."""
        if not self._connected:
            return
        self._lose_link()
        if self._will is not None:
            self._broker._publish(self, *self._will, retain=False)
        self._loop.call_later(reconnect_after, self._connect)

    def _add_filter(self, topic_filter: str) -> bool:
        if topic_filter in self._filters or not self._permissions.may_read(topic_filter):
            return False
        self._filters.append(topic_filter)
        self._broker._routes.clear()
        return True

    def _connect(self) -> None:
        if self._connected or not self._broker._running or self not in self._broker._clients:
            return
        self._connected = True
        for topic_filter in self._filters:
            self._send_retained(topic_filter)
        _tell(self._listener.on_connect)

    def _lose_link(self) -> None:
        if self._connected:
            self._connected = False
            self._link += 1
            self._loop.call_soon(_tell, self._listener.on_disconnect)

    def _send_retained(self, topic_filter: str) -> None:
        for topic, data in self._broker._retained.items():
            if covers(topic_filter, topic):
                self._receive(topic, data)

    def _receive(self, topic: str, data: bytes) -> None:
        if self._connected:
            self._loop.call_soon(self._deliver, self._link, topic, data)

    def _deliver(self, link: int, topic: str, data: bytes) -> None:
        if link == self._link:
            _tell(self._listener.on_message, topic, data)


def _tell(method: Callable[..., None], *arguments: object) -> None:
    try:
        method(*arguments)
    except Exception:
        log.exception("listener failed")
