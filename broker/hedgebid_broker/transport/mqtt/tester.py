"""A single link for testing a broker. It never reconnects, so a cut is there to be seen."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Self

from aiomqtt import MqttError

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport import Packet
from hedgebid_broker.transport.mqtt.dialer import Dialer
from hedgebid_broker.transport.mqtt.link import Link
from hedgebid_broker.transport.urls import Node


class Tester:
    """Entering raises NoMarket. Filters that the broker refuses are passed over."""

    def __init__(self, login: Login, filters: Sequence[str], *, patient: bool = True) -> None:
        self._dialer = Dialer(lambda: login, self._join)
        self._filters = filters
        self._patient = patient
        self._arrived = asyncio.Event()
        self.heard: list[Packet] = []

    async def __aenter__(self) -> Self:
        self._link = await (self._dialer.dial_patiently if self._patient else self._dialer.dial)()
        self._link.ended.add_done_callback(lambda _: self._arrived.set())
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._link.finish(1)

    def send(self, topic: str, data: bytes) -> None:
        self._link.send(topic, data, retain=False)

    async def flush(self) -> None:
        try:
            await self._link.flush()
        except MqttError as error:
            raise NoMarket(f"the broker stopped answering ({error}): check its load") from None

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """False if the time ran out or the link was cut first."""
        try:
            async with asyncio.timeout(timeout):
                while not condition() and not self._link.ended.done():
                    self._arrived.clear()
                    await self._arrived.wait()
        except TimeoutError:
            pass
        return bool(condition())

    async def _join(self, login: Login, node: Node) -> Link:
        link = Link(login, node, None, self._deliver)
        await link.connect()
        try:
            await link.listen(self._filters)
        except BaseException:
            link.abort("could not subscribe")
            raise
        return link

    def _deliver(self, topic: str, data: bytes) -> None:
        self.heard.append(Packet(topic, data))
        self._arrived.set()
