"""A running consumer: its open tasks and questions, and the way in and out of the market."""

import asyncio
import functools
import itertools
import os
from typing import cast

from cachetools import FIFOCache

from hedgebid_agents import tracing
from hedgebid_agents.consumer.task import ANSWERS, Answer, ConsumerTask, TaskTools
from hedgebid_agents.consumer.terms import Request, check_supported, unsupported
from hedgebid_agents.ids import new_id
from hedgebid_agents.link import Link
from hedgebid_agents.timing import happens
from hedgebid_agents.user_code import UserCode
from hedgebid_agents.values import encode_within
from hedgebid_broker.errors import HedgebidError, NoMarket, Refused
from hedgebid_broker.protocol import features, topics
from hedgebid_broker.protocol.messages import (
    Accepted,
    AnyMessage,
    Check,
    Fetch,
    Hello,
    Inquiry,
    InquiryAnswer,
    Message,
    OutcomeMessage,
    Receipt,
    Refusal,
    Submit,
    Withdraw,
    task_key,
)
from hedgebid_broker.transport import Transport

_WELCOME_SECONDS = 3
_WITHDRAW_SECONDS = 2
_INQUIRY_WAITS = (0.5, 0.5, 1, 1, 1, 2, 2, 2)
_MOST_STRAYS = 10_000
_ROLE_TRIALS = 12
_CLOSED = "the consumer is closed: use it inside `async with`"

_forks = 0  # Counted, since asking for the process id at each call would be a system call.


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


class ConsumerSession(Link):
    """Carries one consumer's tasks, on the event loop and in the process that made it."""

    def __init__(self, transport: Transport, instance: str) -> None:
        super().__init__(transport, instance, "consumer")
        self._forks = _forks
        self._home = self.loop
        self._code = UserCode()
        # Answers name only the task id, so each goes to every task here that has it.
        self._tasks: dict[str, list[ConsumerTask]] = {}
        # The skills and withdrawals of tasks given up while a submission may be on its way.
        self._strays: FIFOCache[str, tuple[str, Withdraw]] = FIFOCache(_MOST_STRAYS)
        self._inquiries: dict[str, list[asyncio.Future[AnyMessage]]] = {}
        self._role_tests: dict[str, asyncio.Task[None]] = {}
        self._trials_answered = 0
        self._closing = False

    @functools.cached_property
    def _tools(self) -> TaskTools:
        # Made on first use, since the test kit replaces `loop` when the session connects.
        return TaskTools(
            loop=self.loop,
            account=self.address.name,
            code=self._code,
            open_ids=self._tasks,
            send=self.send,
            on_unanswered=self._test_role,
            on_end=self._forget,
        )

    @property
    def in_flight(self) -> int:
        """Tasks that await an answer."""
        return len(self._open_tasks())

    # In and out of the market

    async def start(self) -> None:
        """Connect and wait for a welcome. Raises NoMarket."""
        await self.connect()
        # In several waits, so that a loop that was blocked meanwhile still reads the answer.
        for _ in range(_WELCOME_SECONDS):
            if await happens(self.welcomed, 1):
                return
        raise NoMarket(
            "the broker answers, but no auctioneer does: start one with `hedgebid up` or "
            "`hedgebid auctioneer` and wait until it prints `ready`. If one runs, check that "
            f"{self.address.name} has the role `consumer` (`hedgebid accounts list`), or look for "
            "the cause with `hedgebid doctor`"
        )

    async def stop(self) -> None:
        """Give up what is still open, since nobody will collect its result, and disconnect."""
        self._closing = True
        try:
            for task in self._open_tasks():
                self.give_up(task)
            if self._tasks:
                async with asyncio.timeout(_WITHDRAW_SECONDS):
                    for task in self._open_tasks():
                        await task.until()
        except TimeoutError:
            pass
        finally:
            self.abort()
            await self.disconnect()
        await self._code.finish()

    def abort(self) -> None:
        """Fall silent at once. Those who wait get NoMarket."""
        self._closing = True
        self.silence()
        for test in self._role_tests.values():
            test.cancel()
        for task in self._open_tasks():
            task.end(_closed_on(task))
        for answer in itertools.chain(*self._inquiries.values()):
            if not answer.done():
                answer.set_exception(NoMarket("the consumer closed before the market answered"))

    @property
    def is_inherited(self) -> bool:
        """Whether this is a forked process's copy, whose connection belongs to the parent."""
        return _forks != self._forks

    @property
    def is_orphaned(self) -> bool:
        """Whether it can never run again: its loop is closed, or in another process."""
        return self.is_inherited or self._home.is_closed()

    def check_caller(self) -> None:
        """Raises RuntimeError where a wait would never end."""
        if self.is_inherited:
            raise RuntimeError(
                "this consumer was opened before the process forked, and its connection belongs "
                "to the parent process: open a Consumer in each worker, after the fork"
            )
        if asyncio.get_running_loop() is not self._home:
            raise RuntimeError(
                "this consumer belongs to another event loop, the one that opened it: open a "
                "Consumer in each loop or thread, call `hedgebid.outsource`, or hand the call to "
                "that loop with `asyncio.run_coroutine_threadsafe`"
            )

    # Tasks

    async def submit(self, request: Request) -> ConsumerTask:
        """Send a task. Raises ValueError for its size, and Refused for its terms or its id."""
        submit = request.submit
        check_supported(submit, self.features)
        if submit.task in self._tasks:
            await self._wait_for_turn(request)
        parent = tracing.headers_of(submit.trace)
        key = task_key(self.address.name, submit.task)
        span = tracing.Span(f"outsource {request.skill}", "CLIENT", parent, key)
        if span.headers != parent:
            submit = submit.model_copy(update={"trace": tracing.context_of(span.headers)})
            request = Request(request.skill, submit, request.returns, request.check, request.named)
        try:
            try:
                data = encode_within(submit, submit.payload, self.max_payload)
            except ValueError as error:
                raise ValueError(f"the payload {error}") from None
            task = self._add(ConsumerTask(self._tools, request.skill, submit.task, request))
        except Exception:
            span.end("unsent", failed=True)
            raise
        task.span = span
        if submit.task in self._strays:
            del self._strays[submit.task]
        task.start(data)
        return task

    def follow(self, skill: str, task_id: str, *, until_settled: bool = False) -> ConsumerTask:
        """Ask about a task that was submitted earlier, by any process of the account."""
        task = self._add(ConsumerTask(self._tools, skill, task_id, until_settled=until_settled))
        task.start()
        return task

    def cancel(self, skill: str, task_id: str) -> ConsumerTask:
        """Withdraw a task that was submitted earlier, by any process of the account."""
        task = self._add(ConsumerTask(self._tools, skill, task_id))
        task.withdraw()
        return task

    async def fetch_receipt(self, skill: str, task_id: str) -> Receipt | OutcomeMessage:
        """The final account of a task that has ended."""
        self.check_caller()
        task = self.follow(skill, task_id, until_settled=True)
        try:
            await task.until()
        finally:
            task.end()
        if task.error is not None:
            raise task.error
        final = task.receipt or task.outcome
        assert final is not None
        return final

    def give_up(self, task: ConsumerTask) -> None:
        """Stop waiting for a task, which is cancelled unless it is detached or others wait."""
        if task.ended or task.withdrawal is not None:
            return
        request = task.request
        if request is None or (request.submit.detach and task.accepted):
            task.end(_closed_on(task))
        elif task.chunks is not None and task.chunks.is_whole:
            pass  # The work is done, and the outcome is on its way.
        elif any(other is not task and _waits(other) for other in self._tasks[task.id]):
            task.end(_closed_on(task))
        else:
            task.withdraw(leave=self._may_leave(request))

    def at_home(self, action: functools.partial[None]) -> None:
        """Do this on the session's loop, whichever thread asks."""
        if self.is_orphaned:
            return
        try:
            here = asyncio.get_running_loop() is self._home
        except RuntimeError:
            here = False
        if here:
            action()
        else:
            self._home.call_soon_threadsafe(action)

    def call_soon(self, action: functools.partial[None]) -> None:
        """Do this on a later turn of the session's loop. Safe even in a finalizer."""
        if not self.is_orphaned:
            self._home.call_soon_threadsafe(action)

    def _may_leave(self, request: Request) -> bool:
        # Only a task whose id the caller chose can have another reader, or be fetched later.
        return features.DETACH in self.features and (request.named or not request.submit.detach)

    async def _wait_for_turn(self, request: Request) -> None:
        """Calls share an id only when each answer is right for both."""
        while tasks := self._tasks.get(request.submit.task):
            for task in tasks:
                if task.request and not _same_work(request, task.request):
                    raise Refused(
                        "id_reused", f"task id {task.id} is in use for other work: use another"
                    )
            ahead = [task for task in tasks if task.chunks or not _waits(task)]
            if not ahead:
                return
            await ahead[0].until()

    def _add(self, task: ConsumerTask) -> ConsumerTask:
        if self._closing:
            raise RuntimeError(_CLOSED)
        self._tasks.setdefault(task.id, []).append(task)
        return task

    def _forget(self, task: ConsumerTask) -> None:
        sharing = self._tasks[task.id]
        sharing.remove(task)
        if not sharing:
            del self._tasks[task.id]
        request = task.request
        if not task.stray or request is None or any(map(_waits, sharing)):
            return
        if request.submit.detach and task.accepted:
            return
        withdrawal = task.withdrawal or Withdraw(task=task.id, leave=self._may_leave(request))
        self._strays[task.id] = task.skill, withdrawal
        if not isinstance(task.error, Refused) or task.error.code == "unavailable":
            self.send(task.skill, withdrawal)  # No answer said that the market does not have it.

    def _open_tasks(self) -> list[ConsumerTask]:
        return [task for sharing in self._tasks.values() for task in sharing]

    # Questions

    async def inquire(self, skill: str | None, inquiry: Inquiry | Fetch) -> AnyMessage:
        """Send a question until it is answered: on a skill's topic, or else on the presence topic.

        A `fetch` gets the first of `accepted`, `check` and `outcome`, so it does not wait.
        Raises Refused if the market refuses it or takes no inquiries, and NoMarket after silence.
        """
        self.check_caller()
        if self._closing:
            raise RuntimeError(_CLOSED)
        if features.INQUIRIES not in self.features and not isinstance(inquiry, Fetch):
            raise unsupported("questions about skills and prices")
        address = self.address
        topic = topics.presence(address) if skill is None else topics.from_consumer(address, skill)
        answer: asyncio.Future[AnyMessage] = self.loop.create_future()
        answers = self._inquiries.setdefault(inquiry.task, [])
        answers.append(answer)
        try:
            for wait in _INQUIRY_WAITS:
                self.publish(topic, inquiry)
                await asyncio.wait([answer], timeout=wait)
                if answer.done():
                    return answer.result()
        finally:
            answers.remove(answer)
            if not answers:
                del self._inquiries[inquiry.task]
        raise NoMarket(
            f"the market did not answer: check that {address.name} may be a consumer"
            f"{f' of {skill!r}' if skill else ''} (`hedgebid accounts list`), and that the market "
            "is running (`hedgebid doctor`)"
        )

    # Messages

    def send(self, skill: str, message: Message | bytes) -> None:
        """Publish on this consumer's topic for a skill."""
        self.publish(topics.from_consumer(self.address, skill), message)

    def repeat_unanswered(self) -> None:
        for task in self._open_tasks():
            task.repeat()

    def cannot_send(self, message: AnyMessage, reason: str) -> None:
        task_id = getattr(message, "task", None) or ""
        for task in tuple(self._tasks.get(task_id, ())):
            if isinstance(message, Submit) or task.request is None:
                task.end(NoMarket(reason))
        for answer in self._inquiries.get(task_id, ()):
            if not answer.done():
                answer.set_exception(NoMarket(reason))

    def receive(self, message: AnyMessage) -> None:
        task_id = getattr(message, "task", None) or ""
        for answer in self._inquiries.get(task_id, ()):
            _answer(answer, message)
        if tasks := self._tasks.get(task_id):
            if type(message) in ANSWERS:
                for task in tuple(tasks):
                    task.receive(cast(Answer, message))
        elif message.kind in ("accepted", "check") and task_id in self._strays:
            if not (self._closing or getattr(message, "left", False)):
                skill, withdrawal = self._strays[task_id]
                self._add(ConsumerTask(self._tools, skill, task_id)).withdraw(
                    leave=withdrawal.leave
                )
        elif message.kind == "refusal" and not task_id:
            self._trials_answered += 1
            if not self._role_tests:
                self.log.warning("refused", code=message.code, detail=message.detail)

    # An account with the wrong role

    def _test_role(self, skill: str) -> None:
        if skill not in self._role_tests:
            test = self._role_tests[skill] = self._code.spawn(self._end_if_shut_out(skill))
            test.add_done_callback(lambda _: self._role_tests.pop(skill))

    def _unanswered(self, skill: str) -> list[ConsumerTask]:
        return [task for task in self._open_tasks() if task.skill == skill and not task.accepted]

    async def _end_if_shut_out(self, skill: str) -> None:
        """Brokers drop in silence what an account may not send, so try it beside a control.

        A hello on the presence topic is welcomed, and one on a consumer's topic is refused. If
        the first happens many times and the second never, that is not chance.
        """
        await asyncio.sleep(0.75)  # for the copy of the submission that has just been sent
        answered = self._trials_answered
        for trial in range(_ROLE_TRIALS):
            if self._trials_answered != answered or not self._unanswered(skill):
                return
            # The first round is the control alone: usually the market is just away.
            if trial:
                self.send(skill, Hello())
            if trial > _ROLE_TRIALS // 3:
                # Auctioneers ignore a skill that another holds, even one that has just died.
                self.send(new_id(), Hello())
            self.welcomed.clear()
            self.publish(topics.presence(self.address), self.hello)
            if not await happens(self.welcomed, 1):
                return
            await asyncio.sleep(0.05)
        for task in self._unanswered(skill):
            task.stray = True
            task.end(_shut_out(self.address.name, skill))


def _answer(answer: asyncio.Future[AnyMessage], message: AnyMessage) -> None:
    if answer.done():
        return
    if isinstance(message, Refusal):
        answer.set_exception(Refused(message.code, message.detail))
    elif isinstance(message, InquiryAnswer | Accepted | Check | OutcomeMessage):
        answer.set_result(message)


def _waits(task: ConsumerTask) -> bool:
    return task.request is not None and task.withdrawal is None


def _same_work(one: Request, other: Request) -> bool:
    return one.skill == other.skill and one.submit.payload == other.submit.payload


def _closed_on(task: ConsumerTask) -> HedgebidError:
    return NoMarket(f"the consumer closed before task {task.id} was settled")


def _shut_out(account: str, skill: str) -> HedgebidError:
    return NoMarket(
        f"the market hears {account}, but not as a consumer of {skill!r}: the account needs the "
        "role `consumer` and that skill (`hedgebid accounts list`)"
    )
