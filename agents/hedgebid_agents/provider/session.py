"""A running provider: its capacity, its open deals, and what it remembers of closed ones."""

import asyncio
from collections.abc import Mapping

from hedgebid_agents.link import Link
from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.provider.task import Deal
from hedgebid_agents.timing import Recent, happens
from hedgebid_agents.user_code import UserCode
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    AnyMessage,
    Call,
    Cancel,
    Decline,
    Goodbye,
    Hello,
    Hire,
    Message,
    Pass,
    Payment,
    Refusal,
    Release,
    Started,
    Stopped,
    encode,
)
from hedgebid_broker.transport import Packet, Transport

_WELCOME_SECONDS = 2
_RECONNECT_SECONDS = 2


class Bidder(Link):
    def __init__(
        self, transport: Transport, instance: str, skills: Mapping[str, Skill], concurrency: int
    ) -> None:
        super().__init__(transport, instance, "provider")
        self.code = UserCode()
        self.slots: set[Deal] = set()
        self._deals: dict[str, Deal] = {}
        self._skills = skills
        self._concurrency = concurrency
        self.hello = Hello(skills=tuple(skills))
        self._epochs = dict.fromkeys(skills, 0)
        # Whether each closed task's work began. A forgotten one is safe too: its hire is declined.
        self._closed: Recent[bool] = Recent()
        self._drained: asyncio.Event | None = None

    @property
    def in_flight(self) -> int:
        return len(self.slots.union(self._deals.values())) + self.code.abandoned_threads

    async def start(self) -> None:
        will = Packet(topics.presence(self.address), encode(Goodbye()))
        await self.connect([topics.calls(skill) for skill in self._skills], will)
        if not await happens(self.welcomed, _WELCOME_SECONDS):
            self.log.warning("no auctioneer has answered yet: waiting for one")

    async def drain(self, timeout: float) -> None:
        self._drained = asyncio.Event()
        self.hello = Hello()
        self.greet()
        ends = self.loop.time() + timeout
        if self._deals and timeout:
            self.log.info("draining", tasks=len(self._deals), timeout=timeout)
        while self._deals and (left := ends - self.loop.time()) > 1e-6:
            await happens(self._drained, min(left, _RECONNECT_SECONDS))
            if not (self.connected or self.code.tasks):
                break  # Nothing is running, and nobody is there to hire or to pay.

    async def stop(self) -> None:
        self.publish(topics.presence(self.address), Goodbye())
        self.abort()
        try:
            await self.code.finish()
        finally:
            await self.disconnect()

    def abort(self) -> None:
        self.silence()
        for deal in list(self._deals.values()):
            deal.close()

    def send(self, skill: str, message: Message | bytes) -> None:
        self.publish(topics.from_provider(self.address, skill), message)

    def forget(self, deal: Deal) -> None:
        self._deals.pop(deal.task, None)
        self._closed.put(deal.task, deal.started)
        if self._drained is not None and not self._deals:
            self._drained.set()

    def on_connect(self) -> None:
        for deal in self._deals.values():
            deal.ask_if_still_wanted()
        super().on_connect()

    def repeat_unanswered(self) -> None:
        for deal in list(self._deals.values()):
            deal.repeat()

    def receive(self, message: AnyMessage) -> None:
        match message:
            case Call() if message.skill in self._skills and self._is_current(message):
                self._on_call(message)
            case Hire() if self._is_current(message):
                self._on_hire(message)
            case Release() if self._is_current(message):
                if deal := self._deals.get(message.task):
                    deal.on_release()
                else:
                    self._close_unseen(message.task)
            case Cancel() if self._is_current(message):
                if deal := self._deals.get(message.task):
                    deal.on_cancel(message.reason, message.void)
                started = deal.started if deal else self._close_unseen(message.task)
                self.send(message.skill, Stopped(task=message.task, started=started))
            case Payment():
                if deal := self._deals.get(message.task):
                    deal.on_payment(message.amount)
            case Refusal():
                self.log.warning(
                    "refused", task=message.task, code=message.code, detail=message.detail
                )
                if deal := self._deals.get(message.task or ""):
                    deal.on_refusal(message.code)

    def _on_call(self, call: Call) -> None:
        if deal := self._deals.get(call.task):
            deal.on_call()
        elif self._drained is not None or self._closed.get(call.task) is not None:
            self.send(call.skill, Pass(task=call.task))
        elif len(self.slots) + self.code.abandoned_threads >= self._concurrency:
            self.send(call.skill, Pass(task=call.task, busy=True))
        else:
            deal = self._deals[call.task] = Deal(self, self._skills[call.skill], call)
            self.slots.add(deal)
            deal.open()

    def _on_hire(self, hire: Hire) -> None:
        if deal := self._deals.get(hire.task):
            deal.on_hire(hire)
        elif self._close_unseen(hire.task):
            self.send(hire.skill, Started(task=hire.task))
        else:
            reason = "no open bid: the task is over, or this process never bid on it"
            self.send(hire.skill, Decline(task=hire.task, reason=reason))

    def _close_unseen(self, task: str) -> bool:
        """Rule out a call or hire that is still on its way. Returns whether work ever began."""
        started = bool(self._closed.get(task))
        self._closed.put(task, started)
        return started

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
