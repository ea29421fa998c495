"""A single connection for testing a broker. It never reconnects, so a cut is there to be seen."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Self

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport import Packet
from hedgebid_broker.transport.mqtt.connection import MqttConnection
from hedgebid_broker.transport.mqtt.dialer import Dialer
from hedgebid_broker.transport.mqtt.failures import ConnectionFailed, SubscriptionCut
from hedgebid_broker.transport.urls import Node


class Tester:
    """Entering raises NoMarket. A broker may refuse `filters`, or hang up on them."""

    def __init__(self, login: Login, filters: Sequence[str] = (), *, patient: bool = True) -> None:
        self._dialer = Dialer(lambda: login, self._join)
        self._filters = filters
        self._patient = patient
        self._arrived = asyncio.Event()
        self.heard: list[Packet] = []

    async def __aenter__(self) -> Self:
        dial = self._dialer.dial_patiently if self._patient else self._dialer.dial
        self._connection = await dial()
        self._connection.ended.add_done_callback(lambda _: self._arrived.set())
        try:
            await self.subscribe(self._filters)
        except BaseException:
            self._connection.abort("could not subscribe")
            raise
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._connection.finish(1)

    async def subscribe(self, filters: Sequence[str]) -> bool:
        """False if the broker refused a filter or hung up. Some accept one that they ignore."""
        try:
            return not await self._connection.subscribe(filters)
        except SubscriptionCut:
            return False
        except ConnectionFailed as error:
            raise _stalled(error) from None

    def send(self, topic: str, data: bytes) -> None:
        self._connection.send(topic, data)

    async def flush(self) -> bool:
        """Wait until the broker has read all that was sent. False if it hung up first."""
        try:
            return await self._connection.flush()
        except ConnectionFailed as error:
            raise _stalled(error) from None

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """False if the time ran out or the connection was cut first."""
        try:
            async with asyncio.timeout(timeout):
                while not condition() and not self._connection.ended.done():
                    self._arrived.clear()
                    await self._arrived.wait()
        except TimeoutError:
            pass
        return bool(condition())

    async def _join(self, login: Login, node: Node) -> MqttConnection:
        connection = MqttConnection(login, node, None, self._deliver)
        await connection.connect()
        return connection

    def _deliver(self, topic: str, data: bytes) -> None:
        self.heard.append(Packet(topic, data))
        self._arrived.set()


def _stalled(error: ConnectionFailed) -> NoMarket:
    return NoMarket(f"the broker stopped answering ({error}): check its load")
