"""The auctioneer's side of a conversation with one provider."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from hedgebid.testing.entries import Entry
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD, Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_broker.transport import Transport

M = TypeVar("M", bound=m.Message)

# Real epochs are milliseconds since 1970, so they do not fit 32 bits.
EPOCH = 1_800_000_000_000
# For a provider that handles messages in several threads, or has them in several queues.
_GRACE = 0.15
_MOST_MESSAGES = 200_000


class Violation(Exception):
    """The provider broke the protocol."""


@dataclass(frozen=True, kw_only=True)
class ExamOptions:
    """What the provider is hired for, and how long it may take."""

    payload: Payload
    skill: str | None = None
    max_price: float = 100
    deadline: float = 30
    """How long the work may take."""
    timeout: float = 10
    """How long any other answer may take."""


class Examiner:
    """Implements `Listener`. It sends only what a check tells it to, and welcomes."""

    def __init__(
        self, transport: Transport, options: ExamOptions, cut_link: Callable[[], None]
    ) -> None:
        self.options = options
        self.cut_link = cut_link
        self.loop = asyncio.get_running_loop()
        self.provider = Address("", "")
        self.skill = ""
        self.epoch = EPOCH
        self.welcoming = False
        self.features: tuple[str, ...] = ()
        self.acknowledges_listings = True
        self.places: int | None = None
        self.work_time = 0.0
        self.heard: list[Entry] = []
        self.misfits: list[str] = []
        self.log: list[Entry] = []
        self._transport = transport
        self._origin = self.loop.time()
        self._news = asyncio.Event()
        self._numbers = itertools.count(1)
        self._open: list[str] = []
        self._hired: set[str] = set()

    @property
    def mark(self) -> int:
        """A place in what has been heard, for `since`."""
        return len(self.heard)

    @property
    def now(self) -> float:
        return self.loop.time() - self._origin

    @property
    def provider_features(self) -> tuple[str, ...]:
        hellos = self.find(m.Hello, None, 0)
        return hellos[-1].message.features if hellos else ()

    def new_task(self) -> str:
        self._open.append(m.task_key("conform", f"t{next(self._numbers)}"))
        return self._open[-1]

    def send(self, message: m.Message | bytes, topic: str | None = None) -> int:
        """Returns the mark from which answers count."""
        if topic is None:
            topic = topics.calls(self.skill) if isinstance(message, m.Call) else self.inbox
        data = message if isinstance(message, bytes) else m.encode(message)
        if isinstance(message, m.Hire):
            self._hired.add(message.task)
        self.log.append(Entry(self.now, topic, data))
        self._transport.publish(topic, data)
        return self.mark

    @property
    def inbox(self) -> str:
        return topics.inbox(self.provider)

    def about(self, kind: type[M], task: str, **changes: Any) -> M:
        """An ordinary message of this kind, but for `changes`."""
        options = self.options
        usual = {
            "task": task,
            "skill": self.skill,
            "epoch": self.epoch,
            "window": options.timeout,
            "deadline": options.deadline + 3 * options.timeout,
            "value": 10 * options.max_price,
            "max_price": options.max_price,
            "mechanism": "wgpa",
            "payload": options.payload,
            "payload_size": options.payload.size,
            "payment": options.max_price,
            "amount": options.max_price,
            "max_result": DEFAULT_MAX_PAYLOAD,
            "reason": "completed",
        }
        return kind.model_validate(usual | changes)

    def tell(self, kind: type[m.Message], task: str, **changes: Any) -> int:
        return self.send(self.about(kind, task, **changes))

    def find(self, kinds: Any, task: str | None, since: int) -> list[Entry]:
        return [
            entry
            for entry in self.heard[since:]
            if isinstance(entry.message, kinds) and getattr(entry.message, "task", None) == task
        ]

    async def wait(
        self, kinds: Any, task: str | None, since: int, within: float, count: int = 1
    ) -> Entry | None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within):
                while len(found := self.find(kinds, task, since)) < count:
                    self._news.clear()
                    await self._news.wait()
                return found[count - 1]
        return None

    async def expect(
        self, kinds: Any, task: str | None, since: int, otherwise: str, count: int = 1
    ) -> Any:
        entry = await self.wait(kinds, task, since, self.options.timeout, count)
        if entry is None:
            raise Violation(f"{otherwise} (waited {self.options.timeout:g} s)")
        return entry.message

    def forbid(self, kinds: Any, task: str, since: int, otherwise: str) -> None:
        if self.find(kinds, task, since):
            raise Violation(otherwise)

    async def bid(self, **changes: Any) -> m.Bid:
        """Its bid on a new task, once it has room."""
        task, ends = self.new_task(), self.now + self.options.timeout
        while True:
            since = self.tell(m.Call, task, **changes)
            answer = await self.expect(m.Bid | m.Pass, task, since, "it did not answer a call")
            if isinstance(answer, m.Bid):
                return answer
            if not answer.busy:
                raise Violation(
                    "it passed on a call: give a --max-price and --deadline that it likes"
                )
            if self.now >= ends:
                raise Violation(
                    "it stays busy with no task in hand: every ending must free its place"
                )
            await asyncio.sleep(0.1)

    async def start(self, **changes: Any) -> tuple[str, int]:
        """Hire it for a new task. Returns the task, and the mark of its hire."""
        task = (await self.bid()).task
        since = self.tell(m.Hire, task, **changes)
        answer = await self.expect(m.Started | m.Decline, task, since, "a hire got no `started`")
        if isinstance(answer, m.Decline):
            raise Violation(
                f"it declined a hire ({answer.reason!r}): give a --payload that it takes"
            )
        return task, since

    async def answer(self, task: str, since: int) -> Entry:
        entry = await self.wait(m.Result | m.Failure, task, since, self.options.deadline)
        if entry is None:
            raise Violation(
                f"a hire got no `result` or `failure` in {self.options.deadline:g} s: "
                "if the work takes longer, raise --deadline"
            )
        return entry

    async def catch_up(self) -> int:
        """Returns a mark after its answers to all that has been sent."""
        task = self.new_task()
        await self.expect(
            m.Bid | m.Pass, task, self.tell(m.Call, task), "it stopped answering calls"
        )
        self.tell(m.Release, task)
        self._open.remove(task)
        await asyncio.sleep(_GRACE)
        return self.mark

    def clear_up(self) -> None:
        """End every task, so that a failed check does not spoil the next."""
        for task in self._open:
            if task in self._hired:
                self.tell(m.Payment, task)
                self.tell(m.Cancel, task)
            self.tell(m.Release, task)
        self._open.clear()

    def welcome(self) -> None:
        self.welcoming = True
        self.send(m.Welcome(max_payload=DEFAULT_MAX_PAYLOAD, features=self.features))

    def on_connect(self) -> None:
        pass

    def on_disconnect(self) -> None:
        pass

    def on_message(self, topic: str, data: bytes) -> None:
        if len(self.log) >= _MOST_MESSAGES:
            return
        entry, origin = Entry(self.now, topic, data), topics.origin_of(topic)
        self.log.append(entry)
        if misfit := self._misfit(entry, origin):
            self.misfits.append(misfit)
            return
        assert origin is not None
        if not self.provider.name and isinstance(entry.message, m.Hello):
            self.provider = origin.sender
        if origin.sender == self.provider and origin.skill in ("", self.skill):
            self.heard.append(entry)
            self._news.set()
            if self.welcoming and isinstance(entry.message, m.Hello):
                self.welcome()
        listed = self.acknowledges_listings or origin.skill != self.skill
        if listed and origin.sender == self.provider and isinstance(entry.message, m.Listing):
            self.send(m.Listed(skill=origin.skill, sequence=entry.message.sequence))

    def _misfit(self, entry: Entry, origin: topics.Origin | None) -> str | None:
        try:
            message = m.decode(entry.data)
        except m.BadMessage as error:
            return f"it sent a message that cannot be read: {error}"
        if origin and origin.channel == "presence" and isinstance(message, m.PresenceMessage):
            return None
        if origin and origin.skill == self.skill and isinstance(message, m.ProviderMessage):
            return None
        if origin and origin.channel == "provider" and isinstance(message, m.Listing):
            return None
        return f"it sent `{message.kind}` on the wrong topic, {entry.topic}"
