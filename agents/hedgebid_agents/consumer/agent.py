"""The agent that outsources tasks."""

from collections.abc import AsyncGenerator, AsyncIterable, Iterable
from typing import Any, Self, Unpack

from hedgebid_agents.connection import Connection
from hedgebid_agents.consumer.batch import check_batch, map_in_order, numbered
from hedgebid_agents.consumer.chains.outcome import ChainOutcome
from hedgebid_agents.consumer.chains.run import ChainRun
from hedgebid_agents.consumer.chains.steps import Step
from hedgebid_agents.consumer.handle import TaskHandle, outcome_of, wait_for
from hedgebid_agents.consumer.inquiries.quotes import Quote, ask_quote
from hedgebid_agents.consumer.inquiries.skills import SkillInfo, list_skills
from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.stream import Stream
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.values import codec_for
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Transport


class Consumer:
    """Outsources tasks, any number at once.

    Entering raises NoMarket if no auctioneer answers within 3 seconds. Leaving cancels unfinished
    tasks, but for those that are detached or that another process waits for. A consumer belongs to
    the event loop and process that entered it, and raises RuntimeError in any other.

    Args:
        name: The account. By default the URL's, else `HEDGEBID_USER`, else `consumer`.
        url: The broker. By default `HEDGEBID_URL`, else the market in `HEDGEBID_DIR`.
        password: By default the URL's, else `HEDGEBID_PASSWORD` or `HEDGEBID_PASSWORD_FILE`.
        instance: Tells this process from others of the account. Random by default.
        transport: A connection to use in place of `name`, `url` and `password`.

    Example:
        ```python
        async with Consumer() as market:
            outcome = await market.outsource("ocr", page, value=10, deadline=3, max_price=1)
        ```
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        url: str | None = None,
        password: str | None = None,
        instance: str | None = None,
        transport: Transport | None = None,
    ) -> None:
        self._connection = Connection(name, url, password, instance, transport)
        self._session: ConsumerSession | None = None

    async def outsource(
        self, skill: str, payload: Any, *, returns: type[T] | None = None, **terms: Unpack[Terms]
    ) -> Outcome[T]:
        """Have a task done, and return how it ended, with a result or without.

        Cancelling the call cancels the task, unless another reader of its id still waits.

        Args:
            skill: The kind of task.
            payload: A pydantic model, a dataclass, a JSON value, `str` or `bytes`.
            returns: The result's type. A result that does not fit is refused, and backups go on.
            **terms: `value`, `deadline`, `max_price` and the rest of `Terms`.

        Raises:
            ValueError: A term is not valid, or the payload cannot be sent as it is.
            Refused: The market would not take the task, or does not support a term.
            NoMarket: The market was silent until 10 seconds after the deadline, or the account
                may not outsource this skill.
        """
        request = make_request(skill, payload, returns, terms)
        session = self._usable_session()
        task = await session.submit(request)
        try:
            await wait_for(session, task)
        finally:
            session.give_up(task)
        return outcome_of(session, task, request.returns)

    async def submit(
        self,
        skill: str,
        payload: Any,
        *,
        returns: type[T] | None = None,
        detach: bool = False,
        events: bool = True,
        **terms: Unpack[Terms],
    ) -> TaskHandle[T]:
        """Like `outsource`, but return at once with a handle: its events, outcome and cancel.

        Args:
            skill: The kind of task.
            payload: As for `outsource`.
            returns: The result's type.
            detach: Let the task outlive this consumer, for `fetch` to collect. The call then
                returns once the task is stored. Nobody is there to judge a result, so `check` is
                refused and `returns` only converts.
            events: False spares the market the messages behind `TaskHandle.events`.
            **terms: See `Terms`.

        Raises:
            ValueError: As for `outsource`.
            Refused: The market does not support a term, or would not store a detached task.
            NoMarket: The market did not answer about a detached task.
        """
        request = make_request(skill, payload, returns, terms, progress=events, detach=detach)
        session = self._usable_session()
        task = await session.submit(request)
        if detach:
            try:
                await wait_for(session, task, lambda: task.accepted)
            except BaseException:
                session.give_up(task)
                raise
            if task.error is not None and not task.accepted:
                raise task.error
        return TaskHandle(session, task, request.returns)

    def stream(
        self, skill: str, payload: Any, *, returns: type[T] | None = None, **terms: Unpack[Terms]
    ) -> Stream[T]:
        """Have a task done, and read its result in chunks as they are made.

        The first hire to send a chunk wins, so `deadline` and `value` are about the first chunk.
        `max_silence` and `max_duration` limit the rest. A provider that does not stream gives one
        chunk.

        Args:
            skill: The kind of task.
            payload: As for `outsource`.
            returns: The type of each chunk.
            **terms: See `Terms`. `check` is refused.

        Raises:
            ValueError: As for `outsource`. Other errors come from reading the `Stream`.

        Example:
            ```python
            async with market.stream("chat", prompt, value=1, deadline=5, max_price=0.1) as stream:
                async for chunk in stream:
                    print(chunk, end="")
            outcome = await stream.outcome()
            ```
        """
        request = make_request(skill, payload, returns, terms, stream=True)
        return Stream(self._open_session(), request)

    async def fetch(self, skill: str, task_id: str, returns: type[T] | None = None) -> Outcome[T]:
        """Wait for the outcome of a task that any process of this account submitted.

        Giving up this wait never cancels the task.

        Args:
            skill: The task's skill.
            task_id: The task's id.
            returns: The type that the result is converted to.

        Raises:
            Refused: The account has no such task (`unknown_task`), or its result has been deleted
                (`forgotten`).
            ValueError: The result does not fit `returns`.
            NoMarket: The market fell silent.
        """
        codec = codec_for(Any if returns is None else returns)
        session = self._usable_session()
        task = session.follow(check_id(skill, "the skill"), check_id(task_id, "the task id"))
        try:
            await wait_for(session, task)
        finally:
            session.give_up(task)
        return outcome_of(session, task, codec)

    async def cancel(self, skill: str, task_id: str) -> Outcome[Any]:
        """Cancel a task that any process of this account submitted, and return its outcome.

        That is `cancelled`, unless the task ended first. Hires that had started are still paid.

        Raises:
            Refused: As for `fetch`.
            NoMarket: The market fell silent.
        """
        session = self._usable_session()
        task = session.cancel(check_id(skill, "the skill"), check_id(task_id, "the task id"))
        await wait_for(session, task)
        return outcome_of(session, task, codec_for(Any))

    def map(
        self,
        skill: str,
        payloads: Iterable[Any] | AsyncIterable[Any],
        *,
        concurrency: int = 8,
        returns: type[T] | None = None,
        **terms: Unpack[Terms],
    ) -> AsyncGenerator[Outcome[T], None]:
        """Outsource each payload, `concurrency` at a time, and yield the outcomes in order.

        The terms hold for each task, and each deadline runs from that task's own start. With a
        `task_id`, the tasks are `<task_id>-0`, `<task_id>-1`…, so a rerun pays only for new ones.
        `payloads` may be async or endless, and is read as needed. An error of `outsource` is raised
        in its task's turn, and the tasks after it are cancelled.
        """
        if isinstance(payloads, str | bytes):
            raise TypeError("map takes many payloads: put this one in a list, or use outsource")
        make_request(skill, b"", returns, terms)
        check_batch(concurrency, terms.get("task_id"))

        async def outsource(index: int, payload: Any) -> Outcome[T]:
            return await self.outsource(skill, payload, returns=returns, **numbered(terms, index))

        return map_in_order(outsource, payloads, concurrency)

    async def chain(
        self,
        steps: Iterable[str | Step],
        payload: Any,
        *,
        returns: type[T] | None = None,
        **terms: Unpack[Terms],
    ) -> ChainOutcome[T]:
        """Feed each step's result to the next, under one value, deadline and budget.

        An early step buys speed when later ones need the time, and a chain that can no longer pay
        stops spending. Cancelling the call cancels the running steps.

        Args:
            steps: Skills' names or `Step`s, at most 64.
            payload: The first step's input.
            returns: The type of the last result.
            **terms: `value`, `deadline`, `delay_cost`, `value_curve` and `budget` are for the whole
                chain, `check` is for its last result, and the rest hold for each step. Where the
                operator set defaults, the value is the last step's and the deadline is the sum of
                the steps'. With a `task_id`, a chain that is run again goes on where it was.

        Raises:
            ValueError: A step or term is not valid, or the payload cannot be sent.
            Refused: The market would not take a step, which the message names.
            NoMarket: The market fell silent.

        Example:
            ```python
            steps = ["split", Step("ocr", fan_out=True), Step("summary", map=" ".join)]
            outcome = await market.chain(steps, scan, value=10, deadline=60, max_price=0.5)
            ```
        """
        return await ChainRun(self._usable_session(), steps, returns, terms).run(payload)

    async def skills(self) -> list[SkillInfo]:
        """The skills that have a live provider and that this account may use, sorted by name.

        Raises:
            Refused: The market is too old to say.
            NoMarket: The market did not answer.
        """
        return await list_skills(self._usable_session())

    async def quote(self, skill: str, **terms: Unpack[Terms]) -> Quote:
        """The chance of a result, the spend and the time to expect of a task. Nobody is hired.

        Args:
            skill: The kind of task.
            **terms: As for `outsource`. Give `size` where providers bid a rate.

        Raises:
            ValueError: A term is not valid.
            Refused: A needed term is missing, or the account asks too often (`rate_limited`).
            NoMarket: The market did not answer, or the account may not use this skill.
        """
        return await ask_quote(self._usable_session(), skill, terms)

    @property
    def max_payload(self) -> int:
        """The largest payload or result that this market takes, in bytes."""
        return self._open_session().max_payload

    @property
    def in_flight(self) -> int:
        """Tasks that await an answer from the market. 0 when idle."""
        return self._session.in_flight if self._session else 0

    def abort(self) -> None:
        """For tests: fall silent as in a crash, withdrawing nothing. Waiters get NoMarket."""
        if self._session is not None:
            self._session.abort()

    async def __aenter__(self) -> Self:
        if self._session is not None and not self._session.is_orphaned:
            raise RuntimeError("this consumer is already open: share it, or make another")
        self._session = ConsumerSession(*self._connection.resolve("consumer"))
        try:
            await self._session.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._open_session().is_orphaned:
            self._session = None
            return
        session = self._usable_session()
        try:
            await session.stop()
        finally:
            self._session = None

    def _open_session(self) -> ConsumerSession:
        if self._session is None:
            raise RuntimeError("the consumer is closed: use it inside `async with`")
        return self._session

    def _usable_session(self) -> ConsumerSession:
        session = self._open_session()
        session.check_caller()
        return session
