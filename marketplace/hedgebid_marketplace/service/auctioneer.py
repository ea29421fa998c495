"""The auctioneer's life: it puts the parts together, and hands each message to one of them."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Self, TypeVar

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    Bid,
    ConsumerMessage,
    Goodbye,
    Hello,
    Inquiry,
    Listing,
    Pass,
    ProviderMessage,
    RollCall,
    Room,
)
from hedgebid_broker.protocol.topics import Address, Origin
from hedgebid_broker.transport import Transport
from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.service.active import Condition, Holdings
from hedgebid_marketplace.service.dispatch.dispatcher import Load
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.inbound.presence import Presence
from hedgebid_marketplace.service.inbound.router import TaskRouter
from hedgebid_marketplace.service.inbound.validator import MessageValidator
from hedgebid_marketplace.service.inquiries import Experience, Inquiries
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.committing import Committer
from hedgebid_marketplace.service.persistence.leasing import Leasing
from hedgebid_marketplace.service.persistence.orders import OperatorOrders
from hedgebid_marketplace.service.runner import PROBE, TaskRunner
from hedgebid_marketplace.service.settled import SettledTasks
from hedgebid_marketplace.service.unhurried import UnhurriedMessages
from hedgebid_marketplace.service.view import MarketView
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.task import Received

T = TypeVar("T")
_STOP_WITHIN = 5.0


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
        self.roster = Roster(settings)
        self._experience = Experience(self.roster)
        self.observers: list[Observer] = [self._experience]
        self._holdings = Holdings()
        self._transport = transport
        self._executor = executor
        self._holder = secrets.token_hex(8)
        self.name = name or self._holder
        self._jobs: list[asyncio.Task[None]] = []
        self._connected_before = False

    @property
    def in_flight(self) -> int:
        return len(self._holdings.tasks) + self._router.admission.size

    @property
    def trouble(self) -> str | None:
        """Why it cannot take tasks now, if it cannot."""
        if not self._jobs or any(job.done() for job in self._jobs):
            return "not running"
        if not self._condition.online:
            return "not connected to the broker"
        return "the database is unavailable" if self._condition.store_error else None

    def load(self) -> dict[str, Load]:
        """The tasks waiting and the places in use, for each skill that it serves."""
        return {skill: self._runner.dispatcher.load(skill) for skill in self._holdings.skills}

    def leftovers(self) -> dict[str, int]:
        """For tests: whatever it still counts. With no task in flight there must be nothing."""
        counts = {"unended": self._holdings.unended.total()} | self._runner.dispatcher.counts()
        return {name: count for name, count in counts.items() if count}

    def hurry(self) -> None:
        """Look for the operator's actions now."""
        self._leasing.hurry()

    async def read_learner(self, skill: str, read: Callable[[SkillLearner], T]) -> T | None:
        """Run `read` in the solver's thread. None if another auctioneer serves the skill."""
        served = self._holdings.skills.get(skill)
        if served is None:
            return None
        return await self._workers.in_solver(skill, lambda: read(served.pricer.learner()))

    async def __aenter__(self) -> Self:
        self._assemble()
        try:
            await self._transport.open(self, filters=[topics.ALL_PRESENCE, topics.ALL_CONSUMERS])
            await self._leasing.renew()
        except BaseException:
            self.abort()
            await self._transport.close()
            raise
        self._jobs = [
            asyncio.create_task(self._keep_committing(), name="hedgebid-commits"),
            asyncio.create_task(self._leasing.run(), name="hedgebid-leases"),
        ]
        return self

    async def __aexit__(self, *_error: object) -> None:
        if self._outbox.open:
            self._condition.online = False
            with contextlib.suppress(TimeoutError, StoreError):
                async with asyncio.timeout(_STOP_WITHIN):
                    self._jobs[-1].cancel()
                    await self._committer.idle.wait()
                    await self._workers.in_store(self.store.leases.resign, self._holder)
        self._unhurried.flush()
        self._settled.report()
        self.abort()
        await self._inquiries.close()
        await asyncio.gather(*self._jobs, return_exceptions=True)
        await self._transport.close()

    async def wait(self) -> None:
        """Raises what stops the auctioneer, should anything do so."""
        done, _ = await asyncio.wait(self._jobs, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    def abort(self) -> None:
        """Stop as a killed process would: nothing more is stored or sent."""
        self._outbox.open = self._condition.online = False
        for job in self._jobs:
            job.cancel()
        for skill in list(self._holdings.skills.values()):
            self._runner.close_skill(skill)
        self._runner.dispatcher.close()
        self._presence.close()
        self._workers.close()

    def on_connect(self) -> None:
        if not self._outbox.open:
            return
        self._condition.online = True
        for skill in self._holdings.skills:
            self.roster.drop_listings(skill)
        self._outbox.publish(topics.MARKET, RollCall())
        self._runner.resume_all()
        if self._connected_before:
            self._presence.repeat_roll_call()
            self._leasing.hurry()
        self._connected_before = True

    def on_disconnect(self) -> None:
        self._condition.online = False

    def on_message(self, topic: str, data: bytes) -> None:
        now = self._condition.loop.time()
        if self._validator.ignores(topic, now) or not self._outbox.open:
            return
        if (origin := topics.origin_of(topic)) is None:
            return
        sender, foreign = origin.sender, origin.skill in self._leasing.foreign
        if foreign and not self._validator.may_concern_all(data):
            return
        if (message := self._validator.admit(origin, data, now)) is None:
            return
        if origin.channel != "provider" and isinstance(message, Inquiry):
            self._take_inquiry(origin, message, len(data))
        if foreign:
            return
        for observer in self.observers:
            observer.heard(message)
        if isinstance(message, ProviderMessage):
            self._take_from_provider(sender, origin.skill, message)
        elif isinstance(message, ConsumerMessage):
            self._take_from_consumer(origin.skill, Received(sender, message), now, len(data))
        elif isinstance(message, Hello):
            self._presence.greet(sender, message)
            served = self._holdings.skills.keys() | self._leasing.foreign
            if not served.issuperset(message.skills) and not self._condition.store_error:
                self._leasing.hurry()
        elif isinstance(message, Goodbye):
            self._presence.see_off(sender)
        elif isinstance(message, Room):
            self._presence.take_room(sender, message)
        elif isinstance(message, Listing):
            self._presence.take_listing(sender, origin.skill, message)

    def _take_from_provider(self, sender: Address, name: str, message: ProviderMessage) -> None:
        skill = self._holdings.skills.get(name)
        if isinstance(message, Bid | Pass):
            self.roster.note_answer(sender, name, message)
        if skill and message.task == PROBE and sender in self.roster.sellers(name):
            self.roster.note_answer(sender, name)
            self._presence.welcome_back(sender, skill)
        elif skill:
            self._router.from_provider(skill, Received(sender, message))

    def _take_from_consumer(self, name: str, received: Received, now: float, size: int) -> None:
        router = self._router
        if skill := self._holdings.skills.get(name):
            router.from_consumer(skill, received, now)
        else:
            self._leasing.once_served(
                name,
                size,
                deliver=lambda served: router.from_consumer(served, received, now),
                refuse=lambda: router.refuse_unavailable(received),
            )

    def _take_inquiry(self, origin: Origin, inquiry: Inquiry, size: int) -> None:
        sender, _, name = origin
        if name:
            self._inquiries.notice(sender, name)
        if not name or name in self._holdings.skills:
            self._inquiries.answer(sender, name or None, inquiry)
        elif name not in self._leasing.foreign:
            detail = "the market cannot reach its database: try again later"

            def refuse() -> None:
                self._outbox.refuse(sender, "unavailable", detail, inquiry.task)

            self._leasing.once_served(
                name, size, lambda _: self._inquiries.answer(sender, name, inquiry), refuse
            )

    async def _keep_committing(self) -> None:
        while True:
            try:
                commit = await self._committer.next_commit()
            except StoreError as error:
                self._router.lose_store(error)
            else:
                self._router.take_commit(commit)

    def _assemble(self) -> None:
        settings, store, roster, holdings = self.settings, self.store, self.roster, self._holdings
        condition = self._condition = Condition()
        outbox = self._outbox = Outbox(self._transport, self.observers)
        workers = self._workers = Workers(self._executor)
        self._validator = MessageValidator(settings, outbox)
        committer = self._committer = Committer(
            holder=self._holder,
            store=store,
            deposits=settings.require_deposits,
            holdings=holdings,
            condition=condition,
            workers=workers,
        )
        self._settled = SettledTasks(self.observers, gathers=workers.has_threads)
        self._unhurried = UnhurriedMessages(outbox, holds=workers.has_threads)
        runner = self._runner = TaskRunner(
            holdings=holdings,
            condition=condition,
            roster=roster,
            committer=committer,
            outbox=outbox,
            unhurried=self._unhurried,
            workers=workers,
            observers=self.observers,
            settled=self._settled,
        )
        self._router = TaskRouter(
            settings=settings,
            holdings=holdings,
            condition=condition,
            roster=roster,
            runner=runner,
            committer=committer,
            outbox=outbox,
        )
        self._presence = Presence(
            max_payload=settings.max_payload,
            holdings=holdings,
            condition=condition,
            roster=roster,
            runner=runner,
            outbox=outbox,
        )
        self._leasing = Leasing(
            holder=self._holder,
            name=self.name,
            settings=settings,
            store=store,
            transport=self._transport,
            workers=workers,
            holdings=holdings,
            condition=condition,
            roster=roster,
            runner=runner,
            router=self._router,
            presence=self._presence,
            orders=OperatorOrders(holdings, condition, runner, committer),
            outbox=outbox,
        )
        view = MarketView(settings, store, holdings, condition, roster, runner.dispatcher, workers)
        self._inquiries = Inquiries(outbox.tell, outbox.refuse, view, self._experience)
