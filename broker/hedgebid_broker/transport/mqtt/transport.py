"""A connection that is kept up: through restarts, across a cluster's nodes, with new passwords."""

import asyncio
import random
from collections.abc import Callable, Sequence

from hedgebid_broker.auth.logins import Login, LoginSource
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.logs import get_logger
from hedgebid_broker.transport import Listener, Packet
from hedgebid_broker.transport.mqtt.connection import MqttConnection
from hedgebid_broker.transport.mqtt.dialer import Dialer
from hedgebid_broker.transport.mqtt.failures import ConnectionFailed, explain_unreadable
from hedgebid_broker.transport.mqtt.obstacles import Obstacles
from hedgebid_broker.transport.urls import Node

_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 1.0
_CLOSE_TIMEOUT = 3.0
_CUT_OFTEN = (
    "this keeps happening: check the broker's limits on the size and rate of messages and on "
    "subscriptions (`hedgebid doctor`), and that nothing blocks this process's event loop"
)

_random = random.SystemRandom()  # leaves a host's seeded generator alone


class MqttTransport:
    """Implements `Transport`."""

    def __init__(self, source: LoginSource) -> None:
        self._source = source
        self._log = get_logger("mqtt", account=source.name)
        self._listener: Listener | None = None
        self._filters: dict[str, None] = {}
        self._will: Packet | None = None
        self._connection: MqttConnection | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._dialer = Dialer(source.login, self._join)
        self._obstacles = Obstacles(source.name, self._report_undeliverable)
        self._last_obstacle: str | None = None
        self._overflowed = False
        self._early: list[Packet] | None = None

    @property
    def name(self) -> str:
        return self._source.name

    async def open(
        self, listener: Listener, *, filters: Sequence[str], will: Packet | None = None
    ) -> None:
        if self._listener:
            raise RuntimeError("this transport is already open")
        self._listener, self._will = listener, will
        self._filters.update(dict.fromkeys(filters))
        try:
            connection = await self._dialer.dial_patiently()
        except BaseException:
            self._listener = None
            raise
        self._keeper = asyncio.create_task(self._keep_up(connection), name="hedgebid-mqtt")
        self._announce(listener)

    def publish(self, topic: str, data: bytes, *, retain: bool = False) -> None:
        connection = self._connection
        if connection is None or connection.ended.done():
            return
        if self._obstacles.wary:
            sent = self._obstacles.send(connection, topic, data, retain)
        else:
            sent = connection.send(topic, data, retain)
        if not sent and not self._overflowed:
            self._log.warning("the broker is not keeping up; dropping messages")
        self._overflowed = not sent

    async def subscribe(self, topic_filter: str) -> None:
        if topic_filter in self._filters:
            return
        self._filters[topic_filter] = None
        if connection := self._connection:
            try:
                self._report(await connection.subscribe([topic_filter]))
            except ConnectionFailed as error:
                connection.abort(str(error))  # the next connection subscribes afresh

    async def unsubscribe(self, topic_filter: str) -> None:
        self._filters.pop(topic_filter, None)
        if connection := self._connection:
            try:
                await connection.unsubscribe(topic_filter)
            except ConnectionFailed as error:
                connection.abort(str(error))

    async def close(self) -> None:
        keeper, connection = self._keeper, self._connection
        self._keeper = self._connection = self._listener = None
        self._filters = {}
        if keeper:
            keeper.cancel()
        if connection:
            self._obstacles.release(connection)
            await connection.finish(_CLOSE_TIMEOUT)
        if keeper:
            await asyncio.wait([keeper])

    async def _keep_up(self, connection: MqttConnection) -> None:
        loop = asyncio.get_running_loop()
        pause = _FIRST_PAUSE
        try:
            while True:
                since = loop.time()
                cause = await asyncio.shield(connection.ended)
                self._connection = None
                self._obstacles.note_cut()
                advice = {"advice": _CUT_OFTEN} if self._obstacles.cut_often else {}
                self._log.warning("lost the broker; reconnecting", cause=cause, **advice)
                if self._listener:
                    self._tell(self._listener.on_disconnect)
                # A connection that is cut as soon as it is made must not make us spin.
                brief = loop.time() - since < _LONGEST_PAUSE
                pause = min(pause * 2, _LONGEST_PAUSE) if brief else _FIRST_PAUSE
                connection = await self._reconnect(pause)
                self._log.info("reconnected to the broker")
                if self._listener:
                    self._announce(self._listener)
        finally:
            # Then it was cancelled by a loop that is shutting down, and not by `close`.
            if self._connection is connection:
                connection.abort("the event loop stopped")

    async def _reconnect(self, pause: float) -> MqttConnection:
        reported = None
        while True:
            await asyncio.sleep(pause * _random.uniform(0.5, 1))
            try:
                return await self._dialer.dial()
            except Exception as error:
                if str(error) != reported:
                    reported = str(error)
                    self._log.warning("cannot reconnect yet; still trying", cause=reported)
            pause = min(pause * 2, _LONGEST_PAUSE)

    async def _join(self, login: Login, node: Node) -> MqttConnection:
        connection = MqttConnection(login, node, self._will, self._deliver)
        self._early = []  # what arrives before the last subscription is confirmed
        await connection.connect()
        self._connection = connection
        try:
            refused = await connection.subscribe(list(self._filters))
            if self._listener is None:
                raise asyncio.CancelledError  # closed meanwhile
            if refused and self._keeper is None:
                raise NoMarket(self._not_allowed(refused))
        except BaseException:
            self._connection = None
            connection.abort("could not subscribe")
            raise
        self._report(refused)
        return connection

    def _announce(self, listener: Listener) -> None:
        early, self._early = self._early or [], None
        self._tell(listener.on_connect)
        for packet in early:
            self._deliver(*packet)

    def _deliver(self, topic: str, data: bytes) -> None:
        if self._early is not None:
            self._early.append(Packet(topic, data))
        elif self._listener:
            try:
                self._listener.on_message(topic, data)
            except Exception:
                self._log.exception("a message could not be handled", topic=topic[:200])

    def _tell(self, event: Callable[[], None]) -> None:
        try:
            event()
        except Exception:
            self._log.exception("a change of connection could not be handled")

    def _report(self, refused: list[str]) -> None:
        if refused:
            self._log.error(self._not_allowed(refused))

    def _not_allowed(self, refused: list[str]) -> str:
        allowed = len(self._filters) - len(refused)
        return explain_unreadable(self.name, refused, allowed, "does not let")

    def _report_undeliverable(self, topic: str, data: bytes, reason: str) -> None:
        if reason != self._last_obstacle:
            self._last_obstacle = reason
            self._log.error("a message cannot be sent", cause=reason)
        if tell := getattr(self._listener, "on_undeliverable", None):
            self._tell(lambda: tell(topic, data, reason))
