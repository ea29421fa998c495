"""The brokers that a test market can run on."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from hedgebid_agents.ids import new_id
from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.auth.logins import Login, find_login
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Hello, encode
from hedgebid_broker.transport import Role, Transport
from hedgebid_broker.transport.memory import MemoryBroker
from hedgebid_broker.transport.urls import BrokerUrl, parse_url

MEMORY = "memory"
EMBEDDED = "embedded"
_WELCOME_SECONDS = 0.3

Connect: TypeAlias = Callable[[str, Role], Transport]


@dataclass(frozen=True)
class _Enrolment:
    """An account in the test's own folder, whatever the environment says."""

    name: str
    role: Role
    folder: Path
    url: BrokerUrl

    def login(self) -> Login:
        account = Accounts(self.folder).enrol(self.name, self.role)
        return Login(self.url, self.name, account.password, local=True)


def check_broker(broker: str) -> None:
    """Raises ValueError unless it names a broker that a test market can use."""
    if broker in (MEMORY, EMBEDDED):
        return
    try:
        parse_url(broker)
    except HedgebidError:
        # Not quoted, since it may hold a password.
        raise ValueError(
            "the test broker must be memory, embedded, or a URL such as mqtt://127.0.0.1:1883"
        ) from None


@asynccontextmanager
async def open_broker(
    broker: str, *, max_payload: int, passwords: Mapping[str, str]
) -> AsyncIterator[Connect]:
    """Start the broker if it is ours to start, and yield the way to connect to it."""
    if broker == MEMORY:
        yield MemoryBroker(max_payload=max_payload).transport
        return
    from hedgebid_broker.embedded import EmbeddedBroker
    from hedgebid_broker.transport.mqtt import MqttTransport

    if broker != EMBEDDED:
        yield lambda name, role: MqttTransport(
            find_login(name, role, url=broker, password=passwords.get(name))
        )
        return
    with tempfile.TemporaryDirectory(prefix="hedgebid-test-") as temporary:
        folder = Path(temporary)
        async with EmbeddedBroker(folder, max_payload=max_payload) as server:
            url = parse_url(str(server.url))
            yield lambda name, role: MqttTransport(_Enrolment(name, role, folder, url))


class _Probe:
    def __init__(self) -> None:
        self.answered = asyncio.Event()

    def on_connect(self) -> None: ...

    def on_disconnect(self) -> None: ...

    def on_message(self, topic: str, data: bytes) -> None:
        self.answered.set()


async def refuse_shared_broker(connect: Connect) -> None:
    """A test's auctioneer would answer a live market's agents, with a store of its own."""
    transport, probe = connect("consumer", "consumer"), _Probe()
    address = topics.Address(transport.name, new_id())
    try:
        await transport.open(probe, filters=[topics.inbox(address)])
        transport.publish(topics.presence(address), encode(Hello()))
        with suppress(TimeoutError):
            await asyncio.wait_for(probe.answered.wait(), _WELCOME_SECONDS)
    finally:
        await transport.close()
    if probe.answered.is_set():
        raise HedgebidError(
            "an auctioneer is already serving this broker: give the tests a broker of their own, "
            "and run them one at a time"
        )
