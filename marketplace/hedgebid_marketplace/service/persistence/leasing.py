"""Keeping leases: takes up skills with their stored tasks, and gives up idle ones."""

import asyncio
import contextlib
import json
import math
from dataclasses import dataclass, field
from typing import Any

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import RollCall
from hedgebid_broker.transport import Transport
from hedgebid_marketplace.service.active import ActiveTask, LeasedSkill
from hedgebid_marketplace.service.dispatch.pricing import Pricer
from hedgebid_marketplace.service.inbound.rules import settings_for
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.leases import LeaseState, Renewal
from hedgebid_marketplace.task import Received, Resumed

_YIELD_FOR = 0.5  # how long a free skill is left to an auctioneer that has fewer
_IDLE_AFTER = 30.0
_SWEEP_EVERY = 60.0
_RETRY_STORE_AFTER = 0.5
_MOST_SKILLS_IN_ADVANCE = 256
_LOBBY_BYTES = 64 << 20

log = get_logger("auctioneer")


@dataclass(slots=True)
class _Lobby:
    """Consumers' messages for skills that nobody serves yet. They repeat what does not fit."""

    waiting: dict[str, list[tuple[Received, float, int]]] = field(default_factory=dict)
    size: int = 0

    def take(self, skill: str) -> list[tuple[Received, float, int]]:
        taken = self.waiting.pop(skill, [])
        self.size -= sum(size for *_, size in taken)
        return taken


class Leasing:
    def __init__(self, floor: TaskRunner, transport: Transport, name: str) -> None:
        self._floor = floor
        self._transport = transport
        self._name = name
        self._first = True
        self._lobby = _Lobby()
        self._subscribed: set[str] = set()
        self._shed = False
        self._recovered_at = -math.inf
        self._swept_at = floor.loop.time()
        self.foreign: frozenset[str] = frozenset()

    def hurry(self) -> None:
        self._floor.renewal_due.set()

    def wait_for_desk(self, skill: str, heard: Received, size: int) -> None:
        if self._floor.store_error:
            self._floor.reception.refuse_unavailable(heard)
        elif self._lobby.size < _LOBBY_BYTES:
            self._lobby.size += size
            self._lobby.waiting.setdefault(skill, []).append((heard, self._floor.loop.time(), size))
            self.hurry()

    async def run(self) -> None:
        floor = self._floor
        while True:
            pause = floor.settings.lease_seconds / 4
            if floor.store_error or self._lobby.waiting:
                pause = min(pause, _RETRY_STORE_AFTER)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await floor.renewal_due.wait()
            if floor.store_error:
                # A nearly full disk takes a renewal and fails the next task, over and over.
                await asyncio.sleep(self._recovered_at + _RETRY_STORE_AFTER - floor.loop.time())
            floor.renewal_due.clear()
            # Cut off from the broker, it lets its leases lapse so that another can take over.
            if floor.online:
                try:
                    await self.renew()
                except StoreError as error:
                    floor.lose_store(error)
                    for skill in list(self._lobby.waiting):
                        for heard, *_ in self._lobby.take(skill):
                            floor.reception.refuse_unavailable(heard)

    async def renew(self) -> None:
        floor = self._floor
        error_before = floor.store_error
        standing = await floor.workers.in_store(floor.store.leases.renew, self._renewal())
        if floor.store_error is not error_before:
            return  # The next renewal takes new epochs, which fence off the commit that failed.
        if error_before:
            log.info("the database works again")
            self._recovered_at = floor.loop.time()
        self._first, floor.store_error = False, None
        self._shed = standing.overloaded
        self._set_clock(standing.now)
        for desk in list(floor.desks.values()):
            if standing.held.get(desk.skill) != desk.epoch:
                log.warning("lease lost", skill=desk.skill)
                floor.close_desk(desk)
        was_foreign, self.foreign = self.foreign, standing.foreign
        for skill in self.foreign & self._lobby.waiting.keys():
            self._lobby.take(skill)
        for skill in sorted(self._subscribed - standing.held.keys()):
            self._subscribed.remove(skill)
            await self._transport.unsubscribe(topics.all_providers(skill))
        if await self._open_desks(standing) or was_foreign & standing.held.keys():
            floor.outbox.publish(topics.MARKET, RollCall())
        if floor.loop.time() - self._swept_at >= _SWEEP_EVERY:
            await self._sweep()

    def _renewal(self) -> Renewal:
        floor, now = self._floor, self._floor.loop.time()
        offered = frozenset(floor.roster.skills()[:_MOST_SKILLS_IN_ADVANCE])
        for desk in sorted(floor.desks.values(), key=lambda desk: desk.last_used):
            unused = desk.skill not in offered and now - desk.last_used > _IDLE_AFTER
            if not desk.tasks and (unused or self._shed):
                self._shed = False
                floor.close_desk(desk)
        waiting = self._lobby.waiting
        return Renewal(
            holder=floor.holder,
            name=self._name,
            seconds=floor.settings.lease_seconds,
            first=self._first,
            serving=frozenset(floor.desks),
            wanted=offered | waiting.keys(),
            urgent=frozenset(
                skill for skill in waiting if now - waiting[skill][0][1] >= _YIELD_FOR
            ),
            roster=json.dumps(
                {
                    skill: sorted({p.name for p in floor.roster.expected(skill)})
                    for skill in offered | floor.desks.keys()
                },
                sort_keys=True,
            ),
        )

    def _set_clock(self, store_now: float) -> None:
        self._floor.clock_offset = store_now - self._floor.loop.time()

    async def _open_desks(self, standing: LeaseState) -> bool:
        """Returns whether any task was recovered."""
        floor, recovered = self._floor, False
        for skill, epoch in standing.held.items():
            seeded = standing.seeded.get(skill, 0)
            desk = floor.desks.get(skill)
            if desk is None:
                recovered |= await self._open_desk(skill, epoch, seeded)
            elif desk.seeded != seeded:
                (desk.pricer, desk.memo), desk.seeded = await self._pricer(skill), seeded
        return recovered

    async def _open_desk(self, skill: str, epoch: int, seeded: int) -> bool:
        floor = self._floor
        if skill not in self._subscribed:
            self._subscribed.add(skill)
            await self._transport.subscribe(topics.all_providers(skill))
        pricer, memo = await self._pricer(skill)
        unfinished = await floor.workers.in_store(floor.store.tasks.open_in, skill)
        if floor.store_error:
            return False
        desk = floor.desks[skill] = LeasedSkill(
            skill, epoch, pricer, seeded, floor.loop.time(), memo
        )
        log.info("serving", skill=skill, recovered=len(unfinished))
        for stored in unfinished:
            if stored.task:
                if stored.key in floor.tasks:
                    floor.remove(floor.tasks[stored.key])  # a repeat under another skill
                origin = stored.submitted_at - floor.clock_offset
                live = ActiveTask(stored.key, stored.task, desk, origin, stored.fingerprint)
                live.task.epoch = epoch
                floor.add(live)
                floor.reception.apply_withdrawal(live)
                floor.step(live, Resumed(epoch))
        for heard, at, _ in self._lobby.take(skill):
            floor.reception.from_consumer(desk, heard, at)
        return bool(unfinished)

    async def _pricer(self, skill: str) -> tuple[Pricer, str | None]:
        floor, past = self._floor, None
        if floor.settings.learn:
            past = await floor.workers.in_store(floor.store.history.load, skill)
        pricer = Pricer(settings_for(skill, floor.settings), past)
        # Ahead of the first task. Should this fail, that task fails too and logs why.
        floor.workers.in_solver(pricer.learner).add_done_callback(_ignore_outcome)
        return pricer, past.memo if past else None

    async def _sweep(self) -> None:
        floor = self._floor
        retention = floor.settings.retention_days * 24 * 3600
        if await floor.workers.in_store(floor.store.tasks.forget_older_than, retention):
            return
        self._swept_at = floor.loop.time()
        for skill in list(floor.desks):
            await floor.workers.in_store(floor.store.history.trim, skill)


def _ignore_outcome(future: asyncio.Future[Any]) -> None:
    if not future.cancelled():
        future.exception()
