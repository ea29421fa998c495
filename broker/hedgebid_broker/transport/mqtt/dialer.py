"""Making a connection: to whichever node answers, with the credentials of the moment."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from dataclasses import replace

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.transport.mqtt.connection import MqttConnection
from hedgebid_broker.transport.mqtt.failures import (
    ConnectionFailed,
    LoginRefused,
    TurnedAway,
    explain_failure,
)
from hedgebid_broker.transport.urls import Node

_ENROLMENT_TIMEOUT = 10.0
_RELOAD_TIMEOUT = 0.3


class Dialer:
    """`join` makes one connection, or raises ConnectionFailed. Both methods raise NoMarket."""

    def __init__(
        self, login: Callable[[], Login], join: Callable[[Login, Node], Awaitable[MqttConnection]]
    ) -> None:
        self._login = login
        self._join = join
        self._turn = random.SystemRandom().randrange(1 << 16)  # spreads agents over a cluster

    async def dial(self) -> MqttConnection:
        """Try each node once, starting after the one used last."""
        return await self._try_each(await asyncio.to_thread(self._login))

    async def dial_patiently(self) -> MqttConnection:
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

    async def _try_each(self, login: Login) -> MqttConnection:
        failures = []
        for _ in login.url.nodes:
            self._turn += 1
            try:
                return await self._log_in(login, login.url.nodes[self._turn % len(login.url.nodes)])
            except ConnectionFailed as error:
                failures.append(explain_failure(error, login))
        raise max(failures, key=lambda failure: isinstance(failure, TurnedAway))

    async def _log_in(self, login: Login, node: Node) -> MqttConnection:
        try:
            return await self._join(login, node)
        except LoginRefused:
            if login.user is None or login.password is not None:
                raise
        # Some brokers want a name beside a client certificate, and others refuse one.
        return await self._join(replace(login, user=None), node)
