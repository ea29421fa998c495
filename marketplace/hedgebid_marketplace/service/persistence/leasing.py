"""Keeping leases: takes up skills with their stored tasks, and gives up idle ones."""

import asyncio
import contextlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import RollCall
from hedgebid_broker.transport import Transport
from hedgebid_marketplace.service.active import Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.dispatch.pricing import Pricer
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.inbound.presence import Presence
from hedgebid_marketplace.service.inbound.router import TaskRouter
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.orders import OperatorOrders
from hedgebid_marketplace.service.runner import SETTLING_TIME, TaskRunner
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.store.leases import LeaseState, Renewal

_YIELD_FOR = 0.5  # how long a free skill is left to an auctioneer that has fewer
_IDLE_AFTER = 30.0
_SWEEP_EVERY = 60.0
_RETRY_STORE_AFTER = 0.5
_STALLED_AFTER = 2.0  # a timer that is this late shows that the process was not running
_MOST_SKILLS_IN_ADVANCE = 256
_UNSERVED_BYTES = 64 << 20

log = get_logger("auctioneer")


@dataclass(slots=True)
class _Unserved:
    """A consumer's message for a skill that nobody serves yet, and what to do with it."""

    at: float
    size: int
    deliver: Callable[[LeasedSkill], None]
    refuse: Callable[[], None]


@dataclass(kw_only=True, eq=False)
class Leasing:
    holder: str
    name: str
    settings: Settings
    store: Store
    transport: Transport
    workers: Workers
    holdings: Holdings
    condition: Condition
    roster: Roster
    runner: TaskRunner
    router: TaskRouter
    presence: Presence
    orders: OperatorOrders
    outbox: Outbox
    foreign: frozenset[str] = frozenset()  # the skills that other auctioneers serve
    _unserved: dict[str, list[_Unserved]] = field(default_factory=dict)
    _unserved_bytes: int = 0
    _subscribed: set[str] = field(default_factory=set)
    _first: bool = True
    _shed: bool = False
    _recovered_at: float = -math.inf
    _swept_at: float | None = None

    def hurry(self) -> None:
        self.condition.renewal_due.set()

    def once_served(
        self,
        skill: str,
        size: int,
        deliver: Callable[[LeasedSkill], None],
        refuse: Callable[[], None],
    ) -> None:
        """Keep a message until its skill is leased. Its sender repeats one that does not fit."""
        if self.condition.store_error:
            refuse()
        elif self._unserved_bytes < _UNSERVED_BYTES:
            self._unserved_bytes += size
            message = _Unserved(self.condition.loop.time(), size, deliver, refuse)
            self._unserved.setdefault(skill, []).append(message)
            self.hurry()

    async def run(self) -> None:
        condition = self.condition
        while True:
            await self._wait_for_renewal()
            if condition.store_error:
                # A nearly full disk takes a renewal and fails the next task, over and over.
                await asyncio.sleep(self._recovered_at + _RETRY_STORE_AFTER - condition.loop.time())
            condition.renewal_due.clear()
            # Cut off from the broker, it lets its leases lapse so that another can take over.
            if condition.online:
                try:
                    await self.renew()
                except StoreError as error:
                    self.router.lose_store(error)
                    for skill in list(self._unserved):
                        for message in self._take_unserved(skill):
                            message.refuse()

    async def renew(self) -> None:
        condition, skills = self.condition, self.holdings.skills
        error_before = condition.store_error
        state = await self.workers.in_store(self.store.leases.renew, self._renewal())
        if condition.store_error is not error_before:
            return  # The next renewal takes new epochs, which fence off the commit that failed.
        now = condition.loop.time()
        if error_before:
            log.info("the database works again")
            self._recovered_at = now
        restarted = bool(error_before) or (self._first and state.served_before)
        self._first, condition.store_error = False, None
        self._shed = state.overloaded
        condition.clock_offset = state.now - now
        for skill in list(skills.values()):
            if state.held.get(skill.name) != skill.epoch:
                log.warning("lease lost", skill=skill.name)
                self.runner.close_skill(skill)
        was_foreign, self.foreign = self.foreign, state.foreign
        for name in self.foreign & self._unserved.keys():
            self._take_unserved(name)
        for name in sorted(self._subscribed - state.held.keys()):
            self._subscribed.remove(name)
            await self.transport.unsubscribe(topics.all_providers(name))
        self.orders.pause(state)
        taken_over = was_foreign & state.held.keys()
        if await self._open_skills(state) or taken_over:
            self.outbox.publish(topics.MARKET, RollCall())
        if restarted or taken_over:
            self.presence.repeat_roll_call()
        self.orders.carry_out(state.orders)
        if self._swept_at is None:
            self._swept_at = now
        elif now - self._swept_at >= _SWEEP_EVERY:
            await self._sweep()

    async def _wait_for_renewal(self) -> None:
        condition, pause = self.condition, self.settings.lease_seconds / 4
        if condition.store_error or self._unserved:
            pause = min(pause, _RETRY_STORE_AFTER)
        condition.awake_by = condition.loop.time() + pause + _STALLED_AFTER
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(pause):
                await condition.renewal_due.wait()
        self.runner.notice_stall()
        condition.awake_by = math.inf

    def _renewal(self) -> Renewal:
        now, skills = self.condition.loop.time(), self.holdings.skills
        offered = frozenset(self.roster.skills()[:_MOST_SKILLS_IN_ADVANCE])
        for skill in sorted(skills.values(), key=lambda skill: skill.last_used):
            unused = skill.name not in offered and now - skill.last_used > _IDLE_AFTER
            if not skill.tasks and (unused or self._shed):
                self._shed = False
                self.runner.close_skill(skill)
        unserved = self._unserved
        live = {name: sorted(self.roster.live(name)) for name in offered | skills.keys()}
        return Renewal(
            holder=self.holder,
            name=self.name,
            seconds=self.settings.lease_seconds,
            first=self._first,
            serving=frozenset(skills),
            wanted=offered | unserved.keys(),
            urgent=frozenset(name for name in unserved if now - unserved[name][0].at >= _YIELD_FOR),
            roster=json.dumps(live, sort_keys=True),
            done=self.orders.done(),
            load={name: self.runner.dispatcher.load(name)._asdict() for name in skills},
        )

    async def _open_skills(self, state: LeaseState) -> bool:
        """Returns whether any task was recovered."""
        recovered = False
        for name, epoch in state.held.items():
            seeded = state.seeded.get(name, 0)
            skill = self.holdings.skills.get(name)
            if skill is None:
                recovered |= await self._open_skill(name, epoch, seeded)
            elif skill.seeded != seeded:
                skill.pricer, skill.seeded = await self._pricer(name), seeded
        return recovered

    async def _open_skill(self, name: str, epoch: int, seeded: int) -> bool:
        if name not in self._subscribed:
            self._subscribed.add(name)
            await self.transport.subscribe(topics.all_providers(name))
            self.presence.ask_for_listings(name)
        pricer = await self._pricer(name)
        unfinished = await self.workers.in_store(self.store.tasks.open_in, name)
        if self.condition.store_error:
            return False
        now = self.condition.loop.time()
        skill = self.holdings.skills[name] = LeasedSkill(name, epoch, pricer, seeded, now)
        skill.opened_until = now + SETTLING_TIME
        pricer.offered_by(self.roster.live(name))
        log.info("serving", skill=name, recovered=len(unfinished))
        self.router.recover(skill, unfinished)
        for message in self._take_unserved(name):
            message.deliver(skill)
        return bool(unfinished)

    async def _pricer(self, name: str) -> Pricer:
        history = await self.workers.in_store(self.store.history.load, name)
        settings = self.settings.skill(name)
        learns = self.settings.learn
        pricer = (
            Pricer(settings, history)
            if learns
            else Pricer(settings, None, history.suspension_state)
        )
        pricer.offered_by(self.roster.live(name))
        # Ahead of the first task. Should this fail, that task fails too and logs why.
        self.workers.in_solver(name, pricer.learner).add_done_callback(_ignore_outcome)
        return pricer

    def _take_unserved(self, skill: str) -> list[_Unserved]:
        taken = self._unserved.pop(skill, [])
        self._unserved_bytes -= sum(message.size for message in taken)
        return taken

    async def _sweep(self) -> None:
        retention = self.settings.retention_days * 24 * 3600
        if await self.workers.in_store(self.store.tasks.forget_older_than, retention):
            return
        self._swept_at = self.condition.loop.time()
        for name in list(self.holdings.skills):
            await self.workers.in_store(self.store.history.trim, name)


def _ignore_outcome(future: asyncio.Future[Any]) -> None:
    if not future.cancelled():
        future.exception()
