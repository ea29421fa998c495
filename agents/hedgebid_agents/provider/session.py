"""A running provider: it hands each message to its task, and remembers tasks that are over."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

from cachetools import FIFOCache, TTLCache

from hedgebid_agents.link import Link
from hedgebid_agents.provider.bid import Objection, OpenBid
from hedgebid_agents.provider.context import TaskContext
from hedgebid_agents.provider.listings import Listings
from hedgebid_agents.provider.places import Places
from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.provider.task import ProviderTask
from hedgebid_agents.provider.threads import HandlerThread, on_loop
from hedgebid_agents.provider.work import WorkTools
from hedgebid_agents.timing import happens
from hedgebid_agents.user_code import UserCode
from hedgebid_broker.protocol import features, topics
from hedgebid_broker.protocol.messages import (
    Ack,
    AnyMessage,
    Call,
    Cancel,
    Chunks,
    Goodbye,
    Hello,
    Hire,
    Listed,
    Message,
    Pass,
    Payment,
    Refusal,
    Release,
    Result,
    Room,
    Started,
    Stopped,
    encode,
)
from hedgebid_broker.transport import Packet, Transport

_FEATURES = (
    features.PLACES,
    features.LISTINGS,
    features.POSTED,
    features.CHARGES,
    features.STREAMS,
)
_WELCOME_SECONDS = 2
_LISTED_SECONDS = 2
_UNLISTED_SECONDS = 3
_RECONNECT_SECONDS = 2
_WARNING_SECONDS = 60
_MAX_OPEN_TASKS = 20_000
_REMEMBERED_TASKS = 10_000


class ProviderSession(Link):
    """One start of a provider. `sequence` is where the numbers of listings and rooms begin."""

    def __init__(
        self,
        transport: Transport,
        instance: str,
        skills: Mapping[str, Skill],
        concurrency: int,
        sequence: int,
    ) -> None:
        super().__init__(transport, instance, "provider")
        self.hello = Hello(skills=tuple(skills), features=_FEATURES)
        self.places = Places(concurrency, self._announce, sequence)
        self.listings = Listings(skills, concurrency, self.send, sequence)
        self._skills = skills
        self._code = UserCode()
        self._context = TaskContext(
            log=self.log,
            places=self.places,
            tools=WorkTools(loop=self.loop, code=self._code, warn_seldom=self._warn_seldom),
            send=self.send,
            on_shelved=self._on_shelved,
            on_closed=self._on_closed,
        )
        self._tasks: dict[str, ProviderTask] = {}
        # Apart, so that a flood of lost bids cannot push out the memory of work that began.
        self._shelved: FIFOCache[str, OpenBid] = FIFOCache(_REMEMBERED_TASKS)
        self._closed: FIFOCache[str, int | None] = FIFOCache(_REMEMBERED_TASKS)
        self._warned: TTLCache[tuple[str, str], None]
        self._warned = TTLCache(1000, _WARNING_SECONDS, self.loop.time)
        self._epochs = dict.fromkeys(skills, 0)
        self._inherited: list[HandlerThread] = []
        self._hears_all_calls = True
        self._subscribing: asyncio.Task[None] | None = None
        self._listing_check: asyncio.TimerHandle | None = None
        self._drained: asyncio.Event | None = None

    @property
    def in_flight(self) -> int:
        ending = sum(work.is_busy for work in self._context.ending)
        return len(self._tasks) + ending + self._code.abandoned_threads

    @property
    def busy_threads(self) -> list[HandlerThread]:
        """Those of handlers that run on after their cancel."""
        threads = (*self._inherited, *(work.thread for work in self._context.ending))
        return [thread for thread in threads if thread is not None and thread.busy]

    # Starting and stopping

    async def start(self, inherited: Iterable[HandlerThread]) -> None:
        """Connect, and wait a short while to be listed. `inherited` threads keep their places."""
        for thread in inherited:
            self._inherit(thread)
        will = Packet(topics.presence(self.address), encode(Goodbye()))
        # Also for a standing bid: a broker may refuse this at once, which shows a wrong role.
        await self.connect([topics.calls(skill) for skill in self._skills], will)
        if not await happens(self.welcomed, _WELCOME_SECONDS):
            self.log.warning(
                "no auctioneer has answered yet: waiting for one. If one runs, check this "
                "account's role (`hedgebid accounts list`)"
            )
            return
        await happens(self.listings.complete, _LISTED_SECONDS)
        if self._subscribing is not None:
            await asyncio.wait([self._subscribing], timeout=_LISTED_SECONDS)

    def _inherit(self, thread: HandlerThread) -> None:
        if place := self.places.take():
            place.cancel()
            self._inherited.append(thread)
            thread.when_idle(lambda: on_loop(self.loop, place.free))

    async def drain(self, timeout: float) -> None:
        """Take nothing new, and see running hires and a few open bids through."""
        self._drained = asyncio.Event()
        self.hello = Hello(features=_FEATURES)
        self.listings.stop()
        self.greet()
        # A bid that holds no place is no promise. Honouring them all would mean serving the
        # market's whole queue before leaving.
        bids = [t for t in self._tasks.values() if t.state in ("pricing", "bid")]
        for task in [task for task in bids if not task.is_reserved][self.places.free :]:
            task.close()
        ends = self.loop.time() + timeout
        if self._tasks and timeout:
            self.log.info("draining", tasks=len(self._tasks), timeout=timeout)
        while self._tasks and (left := ends - self.loop.time()) > 1e-6:
            await happens(self._drained, min(left, _RECONNECT_SECONDS))
            if not (self.connected or any(task.is_working for task in self._tasks.values())):
                break  # Nothing is running, and nobody is there to hire or to pay.
            if all(task.only_lingers for task in self._tasks.values()):
                break  # A handler that ignores its cancel must not hold up the exit.

    async def stop(self) -> None:
        self.publish(topics.presence(self.address), Goodbye())
        self.abort()
        try:
            await self._code.finish()
        finally:
            await self.disconnect()

    def abort(self) -> None:
        """Fall silent, and cancel all work."""
        self.silence()
        self.listings.stop()
        self.places.close()
        for handle in (self._subscribing, self._listing_check):
            if handle is not None:
                handle.cancel()
        for task in list(self._tasks.values()):
            task.close()

    # Presence

    def on_connect(self) -> None:
        for task in self._tasks.values():
            task.ask_if_still_wanted()
        super().on_connect()

    def on_welcome(self) -> None:
        self._context.features = self.features
        self.places.remind()
        if features.LISTINGS not in self.features:
            self.listings.stop()
            self._warn_of_an_old_market()
        elif self._drained is None:
            self.listings.start()
            if self._listing_check is None:
                self._listing_check = self.loop.call_later(_UNLISTED_SECONDS, self._check_listed)
        if self._subscribing is None and any(skill.standing for skill in self._skills.values()):
            self._subscribing = self.loop.create_task(self._follow_calls())

    def repeat_unanswered(self) -> None:
        self.listings.repeat()
        for task in list(self._tasks.values()):
            task.repeat()

    async def _follow_calls(self) -> None:
        """A standing bid needs no calls, except on a market that keeps no listings."""
        while self._hears_all_calls != (wanted := features.LISTINGS not in self.features):
            self._hears_all_calls = wanted
            for skill in self._skills.values():
                if skill.standing:
                    await (self.subscribe if wanted else self.unsubscribe)(topics.calls(skill.name))
        self._subscribing = None

    def _check_listed(self) -> None:
        for skill in self.listings.unanswered if self.connected else ():
            self.log.error(
                f"the market hears {self.address.name}, but not as a provider of {skill}: check "
                "the account's role and skills (`hedgebid accounts list`)"
            )

    def _warn_of_an_old_market(self) -> None:
        for name, skill in self._skills.items():
            if skill.posted or skill.tags:
                self._warn_seldom(
                    "this market has no posted prices and no tags: upgrade its auctioneer", name
                )
            if skill.standing:
                self._warn_seldom(
                    "this market keeps no standing bids, so each call is answered with the same "
                    "price: upgrade its auctioneer",
                    name,
                )

    def _announce(self, room: Room) -> None:
        if features.PLACES in self.features:
            self.publish(topics.presence(self.address), room)

    # Tasks

    def send(self, skill: str, message: Message | bytes) -> None:
        self.publish(topics.from_provider(self.address, skill), message)

    def receive(self, message: AnyMessage) -> None:
        match message:
            case Hire() if self._is_current(message):
                self._on_hire(message)
            case Payment():
                if task := self._tasks.get(message.task):
                    task.on_payment(message.amount)
            case Release() if self._is_current(message):
                if task := self._tasks.get(message.task):
                    task.on_release()
                elif features.PLACES not in self.features:
                    self._close_unseen(message.task)
            case Call() if message.skill in self._skills and self._is_current(message):
                self._on_call(message)
            case Cancel() if self._is_current(message):
                if task := self._tasks.get(message.task):
                    task.on_cancel(message.reason, message.void)
                else:
                    started = self._close_unseen(message.task) is not None
                    self.send(message.skill, Stopped(task=message.task, started=started))
            case Ack():
                if task := self._tasks.get(message.task):
                    task.on_ack(message)
            case Listed():
                self.listings.on_listed(message)
            case Refusal():
                self.log.warning(
                    "refused", task=message.task, code=message.code, detail=message.detail
                )
                if task := self._tasks.get(message.task or ""):
                    task.on_refusal(message.code)

    def cannot_send(self, message: AnyMessage, reason: str) -> None:
        if isinstance(message, Result | Chunks) and (task := self._tasks.get(message.task)):
            task.fail(reason)

    def _on_call(self, call: Call) -> None:
        if task := self._tasks.get(call.task):
            task.on_call()
            return
        skill, place = self._skills[call.skill], None
        is_selling = self._drained is None and skill.price is not None
        if not (is_selling and skill.admits(call)) or call.task in self._closed:
            self.send(call.skill, Pass(task=call.task))
            return
        hung_prices = self._code.abandoned_threads
        if call.queues:
            has_room = len(self._tasks) < _MAX_OPEN_TASKS and hung_prices < self.places.concurrency
        else:
            place = self.places.take() if self.places.free > hung_prices else None
            has_room = place is not None
        if not has_room:
            self.send(call.skill, Pass(task=call.task, busy=True))
            return
        bid = self._shelved.pop(call.task, None) or OpenBid.of(call, skill, self.loop.time())
        task = self._tasks[call.task] = ProviderTask(self._context, bid, place)
        task.open(call)

    def _on_hire(self, hire: Hire) -> None:
        task = self._tasks.get(hire.task)
        if task is None and self._drained is None and (bid := self._bid_for(hire)):
            task = self._tasks[hire.task] = ProviderTask(self._context, bid)
        if task is not None:
            task.on_hire(hire)
            return
        started = self._close_unseen(hire.task)
        if started is not None and (hire.attempt or 0) <= started:
            self.send(hire.skill, Started(task=hire.task))
        else:
            reason = "no open bid: the task is over, or this process never bid on it"
            self.send(hire.skill, Objection("lapsed", reason).decline(hire))

    def _bid_for(self, hire: Hire) -> OpenBid | None:
        """The released or standing bid that a hire with no open task rests on."""
        skill = self._skills.get(hire.skill)
        if skill is None or hire.task in self._closed:
            return None
        if bid := self._shelved.pop(hire.task, None):
            return bid
        if skill.standing and hire.call is not None and skill.admits(hire.call):
            bid = OpenBid.of(hire.call, skill, self.loop.time())
            bid.task = hire.task
        return bid

    def _on_shelved(self, bid: OpenBid) -> None:
        self._shelved[bid.task] = bid
        self._forget(bid.task)

    def _on_closed(self, task: str, started_attempt: int | None) -> None:
        self._closed[task] = started_attempt
        self._forget(task)

    def _forget(self, key: str) -> None:
        del self._tasks[key]
        if self._drained is not None and not self._tasks:
            self._drained.set()

    def _close_unseen(self, task: str) -> int | None:
        """Rule out a call or hire that is still on its way. Returns the attempt that started."""
        self._shelved.pop(task, None)
        return self._closed.setdefault(task, None)

    def _is_current(self, message: Call | Hire | Release | Cancel) -> bool:
        highest = self._epochs.get(message.skill)
        if highest is None:
            return True
        if message.epoch < highest:
            self.log.warning(
                "ignored a replaced auctioneer",
                task=message.task,
                epoch=message.epoch,
                highest=highest,
            )
            return False
        self._epochs[message.skill] = message.epoch
        return True

    def _warn_seldom(self, text: str, skill: str, **facts: Any) -> None:
        if (text, skill) not in self._warned:
            self._warned[text, skill] = None
            self.log.warning(text, skill=skill, **facts)
