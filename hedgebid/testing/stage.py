"""What a test market stands on: a clock, a broker, a store and the agents' processes."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, AsyncExitStack
from functools import partial
from typing import Any, Self

from hedgebid.testing import clock
from hedgebid.testing.brokers import EMBEDDED, MEMORY, open_broker, refuse_shared_broker
from hedgebid.testing.entries import AUCTIONEER, BROKER
from hedgebid.testing.faults import Faults
from hedgebid.testing.hosts import Host
from hedgebid.testing.network import Network
from hedgebid.testing.threads import InlineExecutor
from hedgebid.testing.transcript import Transcript
from hedgebid_agents import ids
from hedgebid_broker.processes import collect_seldom
from hedgebid_broker.transport import Role, Transport
from hedgebid_broker.transport.connect import redirect
from hedgebid_marketplace.auction import warm_up
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store

# How long `wait_for` waits: virtual time is free, and real time is not.
_VIRTUAL_TIMEOUT = 86_400
_REAL_TIMEOUT = 30


class Stage:
    """The parts behind `Market`. The fault simulation replaces its store and its executor."""

    network: Network
    store: Store

    def __init__(self, seed: int, settings: Settings, *, virtual: bool) -> None:
        self.settings = settings
        self.virtual = virtual
        self.faults = Faults(seed)
        self.transcript = Transcript(
            self.now, timeout=_VIRTUAL_TIMEOUT if virtual else _REAL_TIMEOUT
        )
        self.hosts: list[Host] = []
        self.executor = InlineExecutor() if virtual else None
        self.open_store: Callable[..., AbstractContextManager[Store]] = partial(Store, "sqlite://")
        self.is_open = False
        self._seed = seed
        self._clock: Callable[[], float] = lambda: 0.0
        self._origin = 0.0
        self._background: set[asyncio.Task[Any]] = set()

    def now(self) -> float:
        return self._clock() - self._origin

    def opened(self) -> Self:
        if not self.is_open:
            raise RuntimeError("the test market is closed: use it inside `async with`")
        return self

    async def open(
        self, stack: AsyncExitStack, broker: str, passwords: Mapping[str, str], patience: float
    ) -> None:
        if self.virtual:
            stack.enter_context(clock.virtual_time(patience=patience))
            # The transcript only grows, which would have the whole heap searched again and again.
            stack.callback(collect_seldom())
        else:
            await asyncio.to_thread(warm_up)
        stack.enter_context(clock.skewed_wall_clock())
        connect = await stack.enter_async_context(
            open_broker(broker, max_payload=self.settings.max_payload, passwords=passwords)
        )
        if broker not in (MEMORY, EMBEDDED):
            await refuse_shared_broker(connect)
        self._clock = clock.true_time(asyncio.get_running_loop())
        self._origin = self._clock()
        self.store = stack.enter_context(self.open_store(self.now))
        self.network = Network(connect, self.transcript, self.faults)
        stack.enter_context(ids.seeded(self._seed))
        stack.enter_context(redirect(self._connect))
        stack.push_async_callback(self._close)
        self.is_open = True
        await self.host(self._new_auctioneer)

    async def host(self, make: Callable[[], Any]) -> Host:
        host = Host(self.network, make)
        await host.start()
        self.hosts.append(host)
        return host

    def spawn(self, work: Any) -> asyncio.Task[Any]:
        """Run it until it ends or the market closes."""
        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        return task

    def _connect(self, name: str | None, role: Role) -> Transport:
        if name in (AUCTIONEER, BROKER) and role != "auctioneer":
            raise ValueError(f"in a test market {name!r} is taken: choose another name")
        return self.network.link(name or role, role)

    def _new_auctioneer(self) -> Auctioneer:
        return Auctioneer(
            self.network.link(AUCTIONEER, "auctioneer"),
            self.store,
            self.settings,
            executor=self.executor,
            name=AUCTIONEER,
        )

    async def _close(self) -> None:
        self.is_open = False
        # Nothing more is recorded, so the transcript ends where the test did.
        for link in self.network.links:
            link.kill(send_will=False)
        for task in self._background:
            task.cancel()
        await asyncio.gather(*self._background, return_exceptions=True)
        async with AsyncExitStack() as closing:
            for link in self.network.links:
                closing.push_async_callback(link.close)
            for host in self.hosts:
                closing.push_async_callback(host.crash)
