"""The auctioneer's life, and the routing of what it hears."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Self, TypeVar

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Bid, Goodbye, Hello, Pass, RollCall, Welcome
from hedgebid_broker.protocol.topics import Address
from hedgebid_broker.transport import Transport
from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.inbound.validator import MessageValidator
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.leasing import Leasing
from hedgebid_marketplace.service.runner import SETTLING_TIME, TaskRunner
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.task import Left, Received, Resumed, Returned

T = TypeVar("T")
_STOP_WITHIN = 5.0

log = get_logger("auctioneer")


class Auctioneer:
    """Serves skills for as long as it is entered. Tasks in flight at exit stay in the store.

    A `name` lets a restarted auctioneer take its leases back at once, so no two that run may
    share one. `executor` replaces the threads for the store and the solver.
    """

    def __init__(
        self,
        transport: Transport,
        store: Store,
        settings: Settings,
        *,
        executor: Executor | None = None,
        name: str | None = None,
    ) -> None:
        self.store = store
        self.settings = settings
        self.roster = Roster()
        self.observers: list[Observer] = []
        self._transport = transport
        self._executor = executor
        self._holder = secrets.token_hex(8)
        self.name = name or self._holder
        self._jobs: list[asyncio.Task[None]] = []
        self._connected_before = False

    @property
    def in_flight(self) -> int:
        return len(self._floor.tasks) + self._floor.reception.intake.size

    @property
    def trouble(self) -> str | None:
        """Why it cannot take tasks now, if it cannot."""
        if not self._jobs or any(job.done() for job in self._jobs):
            return "not running"
        if not self._floor.online:
            return "not connected to the broker"
        return "the database is unavailable" if self._floor.store_error else None

    async def __aenter__(self) -> Self:
        outbox = Outbox(self._transport, self.observers)
        floor = self._floor = TaskRunner(
            holder=self._holder,
            store=self.store,
            settings=self.settings,
            outbox=outbox,
            workers=Workers(self._executor),
            roster=self.roster,
            observers=self.observers,
        )
        self._gate = MessageValidator(self.settings, outbox)
        self._leasing = Leasing(floor, self._transport, self.name)
        try:
            await self._transport.open(self, filters=[topics.ALL_PRESENCE, topics.ALL_CONSUMERS])
            await self._leasing.renew()
        except BaseException:
            self.abort()
            await self._transport.close()
            raise
        self._jobs = [
            asyncio.create_task(job.run(), name=f"hedgebid-{type(job).__name__}")
            for job in (floor.committer, floor.solver, self._leasing)
        ]
        return self

    async def __aexit__(self, *_error: object) -> None:
        floor = self._floor
        if floor.outbox.open:
            floor.online = False
            with contextlib.suppress(TimeoutError, StoreError):
                async with asyncio.timeout(_STOP_WITHIN):
                    self._jobs[-1].cancel()
                    await floor.committer.idle.wait()
                    await floor.workers.in_store(self.store.leases.resign, self._holder)
        self.abort()
        await asyncio.gather(*self._jobs, return_exceptions=True)
        await self._transport.close()

    async def wait(self) -> None:
        """Raises what stops the auctioneer, should anything do so."""
        done, _ = await asyncio.wait(self._jobs, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    def abort(self) -> None:
        """Stop as a killed process would: nothing more is stored or sent."""
        floor = self._floor
        floor.outbox.open = floor.online = False
        for job in self._jobs:
            job.cancel()
        for desk in list(floor.desks.values()):
            floor.close_desk(desk)
        floor.workers.close()

    async def read_learner(self, skill: str, read: Callable[[SkillLearner], T]) -> T | None:
        """Run `read` in the solver's thread. None if another auctioneer serves the skill."""
        desk = self._floor.desks.get(skill)
        if desk is None:
            return None
        return await self._floor.workers.in_solver(lambda: read(desk.pricer.learner()))

    def on_connect(self) -> None:
        floor = self._floor
        if not floor.outbox.open:
            return
        floor.online = True
        floor.settled_at = floor.loop.time() + SETTLING_TIME
        floor.outbox.publish(topics.MARKET, RollCall())
        for live in list(floor.tasks.values()):
            floor.step(live, Resumed(live.desk.epoch))
        if self._connected_before:
            self._leasing.hurry()
        self._connected_before = True

    def on_disconnect(self) -> None:
        self._floor.online = False

    def on_message(self, topic: str, data: bytes) -> None:
        floor, now = self._floor, self._floor.loop.time()
        if self._gate.ignores(topic, now):
            return
        origin = topics.origin_of(topic)
        if origin is None or not floor.outbox.open or origin.skill in self._leasing.foreign:
            return
        sender = origin.sender
        message = self._gate.admit(origin, data, now)
        if message is None:
            return
        for observer in self.observers:
            observer.heard(message)
        desk = floor.desks.get(origin.skill)
        if isinstance(message, Hello):
            self._greet(sender, message)
        elif isinstance(message, Goodbye):
            self._see_off(sender)
        elif origin.channel == "provider":
            if isinstance(message, Bid | Pass):
                self.roster.add(sender, origin.skill)
            if desk:
                floor.reception.from_provider(desk, Received(sender, message))
        elif desk:
            floor.reception.from_consumer(desk, Received(sender, message), now)
        else:
            self._leasing.wait_for_desk(origin.skill, Received(sender, message), len(data))

    def _greet(self, agent: Address, hello: Hello) -> None:
        floor = self._floor
        self.roster.offer(agent, hello.skills)
        floor.outbox.tell(agent, Welcome(max_payload=self.settings.max_payload))
        for skill in hello.skills:
            if desk := floor.desks.get(skill):
                for live in list(desk.tasks.values()):
                    if live.task.bidding or live.task.bid_of(agent):
                        floor.step(live, Returned(agent))
                floor.waiting.offer_places([agent.name])
            elif skill not in self._leasing.foreign and not floor.store_error:
                self._leasing.hurry()

    def _see_off(self, provider: Address) -> None:
        floor = self._floor
        self.roster.offer(provider, ())
        for live in list(floor.tasks.values()):
            if live.task.involves(provider):
                floor.step(live, Left(provider))
        # A will can arrive after its sender has reconnected, and then this gets a hello.
        floor.outbox.tell(provider, RollCall())
