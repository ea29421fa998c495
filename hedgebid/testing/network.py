"""The layer between agents and their broker, where messages are recorded and faults strike.

It wraps the transport and not the broker, so faults work alike on every broker.
"""

import asyncio
import contextvars
from collections.abc import Callable, Sequence
from typing import Any, cast

from hedgebid.testing.clock import SkewedLoop, skew
from hedgebid.testing.entries import Entry
from hedgebid.testing.faults import Faults, mark
from hedgebid.testing.transcript import Transcript
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport import Listener, Packet, Role, Transport


class Network:
    """Every agent's link, and which of them can reach the broker."""

    def __init__(
        self, connect: Callable[[str, Role], Transport], transcript: Transcript, faults: Faults
    ) -> None:
        self.transcript = transcript
        self.faults = faults
        self.links: list[FaultyLink] = []
        self.skews: dict[str, float] = {}
        self.names: set[str] = set()
        self.ignoring_hires: set[str] = set()
        self._connect = connect
        self._cut: set[str] = set()
        self._broker_down = False
        self._sent: dict[tuple[str, bytes], Entry] = {}

    def link(self, name: str, role: Role) -> "FaultyLink":
        """An agent asks for this as it starts, so its tasks and timers inherit its clock."""
        if skew.get() != (offset := self.skews.get(name, 0.0)):
            skew.set(offset)
        self.names.add(name)
        return FaultyLink(self, self._connect(name, role), role)

    def links_of(self, name: str) -> list["FaultyLink"]:
        return [link for link in self.links if link.name == name and link.alive]

    def reaches(self, name: str) -> bool:
        return not self._broker_down and name not in self._cut

    def set_cut(self, name: str, cut: bool) -> None:
        (self._cut.add if cut else self._cut.discard)(name)
        for link in self.links_of(name):
            link.refresh(send_will=True)

    def set_broker_down(self, down: bool) -> None:
        self._broker_down = down
        for link in list(self.links):
            link.refresh(send_will=False)

    def record(self, topic: str, data: bytes) -> Entry:
        entry = self._sent[topic, data] = self.transcript._add(topic, data)
        return entry

    def entry_for(self, topic: str, data: bytes) -> Entry:
        """What agents in other processes send is first seen when it arrives."""
        return self._sent.get((topic, data)) or self.transcript._add(topic, data)


class FaultyLink:
    """A transport to its agent, and a listener to the real transport."""

    _listener: Listener
    _context: contextvars.Context
    _loop: asyncio.AbstractEventLoop

    def __init__(self, network: Network, inner: Transport, role: Role) -> None:
        self.name = inner.name
        self.role = role
        self.filters: Sequence[str] = ()
        self.opener = asyncio.current_task()
        self._network = network
        self._inner = inner
        self._will: Packet | None = None
        self.alive = False
        self._connected = False
        self._up = False
        self._held: list[Entry] = []
        self._timers: list[asyncio.TimerHandle] = []

    async def open(
        self, listener: Listener, *, filters: Sequence[str], will: Packet | None = None
    ) -> None:
        if not self._network.reaches(self.name):
            raise NoMarket(f"{self.name} cannot reach the test market: it is cut off, or down")
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.copy_context()
        self._listener, self.filters, self._will = listener, filters, will
        if self.role == "consumer" and self.name in self._network.skews:
            cast(Any, listener).loop = SkewedLoop(self._loop, self._network.skews[self.name])
        self.alive = True
        self._network.links.append(self)
        await self._inner.open(self, filters=filters, will=will)

    def publish(self, topic: str, data: bytes, *, retain: bool = False) -> None:
        if self._up:
            self._network.record(topic, data)
            self._inner.publish(topic, data, retain=retain)
        elif self.alive:
            self._network.transcript._add(topic, data).faults.append("not sent: no link")

    async def subscribe(self, topic_filter: str) -> None:
        await self._inner.subscribe(topic_filter)

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._inner.unsubscribe(topic_filter)

    async def close(self) -> None:
        self.alive = self._up = False
        while self._timers:
            self._timers.pop().cancel()
        await self._inner.close()
        if self in self._network.links:
            self._network.links.remove(self)

    def kill(self, *, send_will: bool = True) -> None:
        """The process is gone: the will is sent, and nothing else ever again."""
        if not self.alive:
            return
        if send_will:
            self._send_will()
        self.alive = self._up = False
        # An agent that the test entered itself has no host to stop its handlers.
        if self.role != "auctioneer" and (abort := getattr(self._listener, "abort", None)):
            abort()

    def refresh(self, *, send_will: bool) -> None:
        up = self.alive and self._connected and self._network.reaches(self.name)
        if up == self._up:
            return
        if send_will and not up:
            self._send_will()
        self._up = up
        self._context.copy().run(self._listener.on_connect if up else self._listener.on_disconnect)

    def on_connect(self) -> None:
        self._connected = True
        self.refresh(send_will=False)

    def on_disconnect(self) -> None:
        self._connected = False
        self.refresh(send_will=False)

    def on_message(self, topic: str, data: bytes) -> None:
        if not self.alive:
            return
        entry = self._network.entry_for(topic, data)
        if not self._up:
            mark(entry, self.name, "lost: no link")
            return
        for delay, hold in self._network.faults._arrivals(entry, self.name):
            if delay:
                self._timers.append(self._loop.call_later(delay, self._arrive, entry, hold))
            else:
                self._arrive(entry, hold)

    def _arrive(self, entry: Entry, hold: float) -> None:
        if hold:
            self._held.append(entry)
            self._timers.append(self._loop.call_later(hold, self._let_go, entry))
            return
        self._deliver(entry)
        while self._held and (not entry._in_background or self._held[-1]._in_background):
            self._deliver(self._held.pop())

    def _let_go(self, entry: Entry) -> None:
        if entry in self._held:
            self._held.remove(entry)
            self._deliver(entry)

    def _deliver(self, entry: Entry) -> None:
        if not self._up:
            mark(entry, self.name, "lost: no link")
            return
        if self.name in self._network.ignoring_hires and entry.kind == "hire":
            mark(entry, self.name, "ignored")
            return
        entry.arrivals.append((self.name, self._network.transcript._now()))
        self._context.run(self._listener.on_message, entry.topic, entry.data)

    def _send_will(self) -> None:
        if self._will is not None and self._up:
            self.publish(*self._will)
