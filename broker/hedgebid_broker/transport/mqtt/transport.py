"""A connection that is kept up: through restarts, across a cluster's nodes, with new passwords."""

import asyncio
import random
from collections.abc import Callable, Sequence

from aiomqtt import MqttError

from hedgebid_broker.auth.logins import Login, LoginSource
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.logs import get_logger
from hedgebid_broker.transport import Listener, Packet
from hedgebid_broker.transport.mqtt.dialer import Dialer
from hedgebid_broker.transport.mqtt.link import Link
from hedgebid_broker.transport.urls import Node

_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 1.0
_CLOSE_TIMEOUT = 3.0

_random = random.SystemRandom()  # leaves a host's seeded generator alone


class MqttTransport:
    """Implements `Transport`."""

    def __init__(self, source: LoginSource) -> None:
        self._source = source
        self._log = get_logger("mqtt", account=source.name)
        self._listener: Listener | None = None
        self._filters: dict[str, None] = {}
        self._will: Packet | None = None
        self._link: Link | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._dialer = Dialer(source.login, self._join)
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
            link = await self._dialer.dial_patiently()
        except BaseException:
            self._listener = None
            raise
        self._keeper = asyncio.create_task(self._keep_up(link), name="hedgebid-mqtt")
        self._announce(listener)

    def publish(self, topic: str, data: bytes, *, retain: bool = False) -> None:
        link = self._link
        if link is None or link.ended.done():
            return
        sent = link.send(topic, data, retain)
        if not sent and not self._overflowed:
            self._log.warning("the broker is not keeping up; dropping messages")
        self._overflowed = not sent

    async def subscribe(self, topic_filter: str) -> None:
        if topic_filter in self._filters:
            return
        self._filters[topic_filter] = None
        if link := self._link:
            try:
                self._report(await link.listen([topic_filter]))
            except MqttError as error:
                link.abort(str(error))  # the next link subscribes afresh

    async def unsubscribe(self, topic_filter: str) -> None:
        self._filters.pop(topic_filter, None)
        if link := self._link:
            try:
                await link.unsubscribe(topic_filter)
            except MqttError as error:
                link.abort(str(error))

    async def close(self) -> None:
        keeper, link = self._keeper, self._link
        self._keeper = self._link = self._listener = None
        self._filters = {}
        if keeper:
            keeper.cancel()
        if link:
            await link.finish(_CLOSE_TIMEOUT)
        if keeper:
            await asyncio.wait([keeper])

    async def _keep_up(self, link: Link) -> None:
        loop = asyncio.get_running_loop()
        pause = _FIRST_PAUSE
        try:
            while True:
                since = loop.time()
                cause = await asyncio.shield(link.ended)
                self._link = None
                self._log.warning("lost the broker; reconnecting", cause=cause)
                if self._listener:
                    self._tell(self._listener.on_disconnect)
                # A link that is cut as soon as it is made must not make us spin.
                brief = loop.time() - since < _LONGEST_PAUSE
                pause = min(pause * 2, _LONGEST_PAUSE) if brief else _FIRST_PAUSE
                link = await self._reconnect(pause)
                self._log.info("reconnected to the broker")
                if self._listener:
                    self._announce(self._listener)
        finally:
            if self._link is link:  # cancelled by a loop that is shutting down, not by `close`
                link.abort("the event loop stopped")

    async def _reconnect(self, pause: float) -> Link:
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

    async def _join(self, login: Login, node: Node) -> Link:
        link = Link(login, node, self._will, self._deliver)
        self._early = []  # what arrives before the last subscription is confirmed
        await link.connect()
        self._link = link
        try:
            refused = await link.listen(list(self._filters))
            if self._listener is None:
                raise asyncio.CancelledError  # closed meanwhile
            if refused and self._keeper is None:
                raise NoMarket(self._not_allowed(refused))
        except BaseException:
            self._link = None
            link.abort("could not subscribe")
            raise
        self._report(refused)
        return link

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
        return (
            f"the broker does not let {self.name} read {', '.join(refused[:5])}: "
            "ask the operator for the role or skill (`hedgebid accounts list`)"
        )
