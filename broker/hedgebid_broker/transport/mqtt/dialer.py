"""Making a link: to whichever node answers, with the credentials of the moment."""

import asyncio
import random
from collections.abc import Awaitable, Callable

from aiomqtt import MqttError

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.transport.mqtt.failures import TurnedAway, explain_failure
from hedgebid_broker.transport.mqtt.link import Link
from hedgebid_broker.transport.urls import Node

_ENROLMENT_TIMEOUT = 10.0
_RELOAD_TIMEOUT = 0.3


class Dialer:
    """`join` makes one link, or raises MqttError. Both methods raise NoMarket."""

    def __init__(
        self, login: Callable[[], Login], join: Callable[[Login, Node], Awaitable[Link]]
    ) -> None:
        self._login = login
        self._join = join
        self._turn = random.SystemRandom().randrange(1 << 16)  # spreads agents over a cluster

    async def dial(self) -> Link:
        """Try each node once, starting after the one used last."""
        return await self._try_each(await asyncio.to_thread(self._login))

    async def dial_patiently(self) -> Link:
        """Allow for a NATS reload, which brings in new accounts and cuts every handshake."""
        loop = asyncio.get_running_loop()
        login = await asyncio.to_thread(self._login)
        give_up = loop.time() + (_ENROLMENT_TIMEOUT if login.local else _RELOAD_TIMEOUT)
        pause = 0.02
        while True:
            last_try = loop.time() > give_up
            try:
                return await self._try_each(login)
            except TurnedAway:
                if last_try:
                    raise
            await asyncio.sleep(pause)
            pause = min(pause * 1.5, 0.5)
            login = await asyncio.to_thread(self._login)

    async def _try_each(self, login: Login) -> Link:
        failures = []
        for _ in login.url.nodes:
            self._turn += 1
            try:
                return await self._join(login, login.url.nodes[self._turn % len(login.url.nodes)])
            except MqttError as error:
                failures.append(explain_failure(error, login))
        raise max(failures, key=lambda failure: isinstance(failure, TurnedAway))
