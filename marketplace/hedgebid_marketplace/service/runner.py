"""The tasks in memory: feeds events to their state machines and carries out the effects."""

import asyncio
from collections import Counter
from collections.abc import Sequence

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Cancel, Minutes, Release
from hedgebid_marketplace.service.active import ActiveTask, LeasedSkill
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.dispatch.solving import SolverQueue
from hedgebid_marketplace.service.dispatch.waiting import WaitingList
from hedgebid_marketplace.service.inbound.router import TaskRouter
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.committing import Committer
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.task import Effects, Event, Send, Tick, next_wake, step

# How long agents may take to find the market again after an outage.
SETTLING_TIME = 2.0
_RETRY_AFTER_FAULT = 1.0
_TICK = Tick()
# After one of these a task's bidders may have room. Minutes follow a call that found some.
_MAKES_ROOM = (Release, Cancel, Minutes)

log = get_logger("auctioneer")


class TaskRunner:
    def __init__(
        self,
        *,
        holder: str,
        store: Store,
        settings: Settings,
        outbox: Outbox,
        workers: Workers,
        roster: Roster,
        observers: list[Observer],
    ) -> None:
        self.holder = holder
        self.store = store
        self.settings = settings
        self.outbox = outbox
        self.workers = workers
        self.roster = roster
        self.observers = observers
        self.loop = asyncio.get_running_loop()
        self.desks: dict[str, LeasedSkill] = {}
        self.tasks: dict[str, ActiveTask] = {}
        self.unended: Counter[str] = Counter()  # by consumer
        self.online = False
        self.settled_at = 0.0
        self.clock_offset = 0.0  # the store's clock less the loop's
        self.store_error: StoreError | None = None
        self.renewal_due = asyncio.Event()
        self.committer = Committer(self)
        self.solver = SolverQueue(self)
        self.reception = TaskRouter(self)
        self.waiting = WaitingList(self._step_if_online)

    def store_time(self) -> float:
        return self.loop.time() + self.clock_offset

    def serves(self, desk: LeasedSkill) -> bool:
        return self.desks.get(desk.skill) is desk

    def add(self, live: ActiveTask) -> None:
        self.tasks[live.key] = live.desk.tasks[live.key] = live
        live.desk.last_used = self.loop.time()
        if live.task.ending is None:
            self._count(live, +1)

    def remove(self, live: ActiveTask) -> None:
        if live.timer:
            live.timer.cancel()
        del self.tasks[live.key], live.desk.tasks[live.key]
        self.reception.intake.forget(live)
        self.waiting.remove(live)
        if live.task.ending is None:
            self._count(live, -1)

    def close_desk(self, desk: LeasedSkill) -> None:
        for live in list(desk.tasks.values()):
            self.remove(live)
        del self.desks[desk.skill]

    def lose_store(self, error: StoreError) -> None:
        """Forget whatever may not be stored, and carry on from the store as after a crash.

        Nothing unstored was sent, and agents repeat what is unanswered, so nothing is lost.
        """
        if self.store_error is None:
            log.error("refusing new tasks until the database works again", cause=str(error))
            self.renewal_due.set()
        self.store_error = error
        for live in self.tasks.values():
            if live.submission:
                self.reception.refuse_unavailable(live.submission)
        for desk in list(self.desks.values()):
            self.close_desk(desk)

    def step(self, live: ActiveTask, event: Event, at_least: float = 0.0) -> None:
        if not live.current:
            return
        now = max(at_least, self.loop.time() - live.origin)
        try:
            effects = step(live.task, event, now)
        except Exception:
            log.exception("a task failed to take an event", task=live.key)
            self._set_timer(live, now + _RETRY_AFTER_FAULT)
            return
        if effects.ended:
            self._count(live, -1)
        self.carry_out(live, effects)

    def carry_out(self, live: ActiveTask, effects: Effects) -> None:
        if effects.store:
            live.payments += effects.payments
            live.ended |= effects.ended
            live.settled |= effects.settled
            self.committer.store(live)
        if live.after_next is not None:
            live.after_next += effects.sends
        elif live.after_current is not None:
            live.after_current += effects.sends
        else:
            self.send(live, effects.sends)
        for provider in effects.silent:
            self.roster.remove(provider, live.task.skill)
            live.desk.hopeful_until = self.loop.time() + self.settings.confirm_timeout
        if effects.parked:
            self.waiting.park(live)
        if effects.solve or effects.ended:
            self.waiting.remove(live, served=effects.solve)
        if effects.solve:
            self.solver.add(live)
        self._set_timer(live, next_wake(live.task))

    def send(self, live: ActiveTask, sends: Sequence[Send]) -> None:
        for topic, message, due in sends:
            self.outbox.publish(topic, message, None if due is None else live.origin + due)
        if self.waiting and any(isinstance(send.message, _MAKES_ROOM) for send in sends):
            self.waiting.offer_places(live.task.bids or live.task.passes)

    def _set_timer(self, live: ActiveTask, wake: float | None) -> None:
        if wake == live.wake:
            return
        if live.timer:
            live.timer.cancel()
        live.wake = wake
        if wake is not None:
            live.timer = self.loop.call_at(live.origin + wake, self._tick, live, wake)

    def _tick(self, live: ActiveTask, wake: float) -> None:
        live.timer = live.wake = None
        # Rounding can put the loop's clock a hair before the time asked for.
        self._step_if_online(live, _TICK, at_least=wake)

    def _step_if_online(self, live: ActiveTask, event: Event, at_least: float = 0.0) -> None:
        # While offline nobody can be heard, so nobody is hired or given up on until `Resumed`.
        if self.online:
            self.step(live, event, at_least)

    def _count(self, live: ActiveTask, change: int) -> None:
        consumer = live.task.consumer
        self.unended[consumer] += change
        if not self.unended[consumer]:
            del self.unended[consumer]
