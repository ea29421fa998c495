"""A broker connection with a caller's credentials, and never any others.

`transport_for` is avoided on purpose: given no password it enrols the name, or uses ours.
"""

import asyncio
import contextlib
import hmac
import os
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.auth.local import LocalBroker
from hedgebid_broker.auth.logins import Login
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.folder import market_folder
from hedgebid_broker.transport import Listener, Packet
from hedgebid_broker.transport.mqtt import MqttTransport
from hedgebid_broker.transport.tls import client_context
from hedgebid_broker.transport.urls import BrokerUrl

_TASK = re.compile(rb'"task":"([\w-]+)"')


@dataclass(frozen=True)
class Caller:
    broker: BrokerUrl
    name: str
    password: str = field(repr=False)

    def login(self) -> Login:
        return Login(self.broker, self.name, self.password, self._tls())

    def lacks(self, skill: str | None = None) -> str | None:
        """What it would need to outsource (`skill`), if the market's folder knows the account.

        This only spares a caller the wait: the broker enforces the rules, but in silence.
        """
        with contextlib.suppress(HedgebidError):
            account = Accounts(market_folder()).read().get(self.name)
            if account and hmac.compare_digest(
                (account.password or "").encode(), self.password.encode()
            ):
                if "consumer" not in account.roles:
                    return "the role `consumer`"
                if skill and account.skills is not None and skill not in account.skills:
                    return f"the skill {skill!r}"
        return None

    def _tls(self) -> ssl.SSLContext | None:
        if not self.broker.tls:
            return None
        local = LocalBroker.read(market_folder())
        if local and local.is_at(self.broker):
            return client_context(local.tls)  # the embedded broker always checks the password
        # Without our client certificate, which a broker may take in place of a password.
        return ssl.create_default_context(cafile=os.environ.get("HEDGEBID_CA_FILE") or None)


class CallerTransport(MqttTransport):
    """Also notes what a consumer keeps to itself: a cut, and the first answer about a task."""

    def __init__(self, caller: Caller) -> None:
        super().__init__(caller)
        self.was_cut = False
        self._answered: WeakValueDictionary[str, asyncio.Future[None]] = WeakValueDictionary()

    def answered(self, task: str) -> asyncio.Future[None]:
        """Done once a message about the task has come."""
        return self._answered.setdefault(task, asyncio.get_running_loop().create_future())

    async def open(
        self, listener: Listener, *, filters: Sequence[str], will: Packet | None = None
    ) -> None:
        self._consumer = listener
        await super().open(self, filters=filters, will=will)

    def on_connect(self) -> None:
        self._consumer.on_connect()

    def on_disconnect(self) -> None:
        self.was_cut = True
        self._consumer.on_disconnect()

    def on_message(self, topic: str, data: bytes) -> None:
        match = _TASK.search(data, 0, 256)
        if match and (answered := self._answered.get(match[1].decode())) and not answered.done():
            answered.set_result(None)
        self._consumer.on_message(topic, data)
