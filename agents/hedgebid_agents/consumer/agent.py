"""The agent that outsources tasks."""

from collections.abc import AsyncGenerator, AsyncIterable, Iterable
from typing import Any, Self, Unpack

from hedgebid_agents.connection import Connection
from hedgebid_agents.consumer.batch import check_batch, map_in_order, numbered
from hedgebid_agents.consumer.handle import TaskHandle, start_task
from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_broker.transport import Transport


class Consumer:
    """Outsources tasks, any number at once.

        async with Consumer() as market:
            outcome = await market.outsource("ocr", page, value=10, deadline=3, max_price=1)

    Entering raises NoMarket if no auctioneer answers. Leaving withdraws unfinished tasks.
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

        payload        a pydantic model, a dataclass, a JSON value, str or bytes
        value          what a result by the deadline is worth to you (required)
        deadline       seconds from now (required)
        max_price      the most one hire is paid (required unless the operator set a prior)
        budget         the most all hires together are paid
        returns        the result's type; a result that does not fit is refused
        check          a function, async or blocking, that returns whether a result is good
        check_timeout  seconds after which an unjudged result is refused (5)
        description    public text for providers to bid on
        task_class     durations are learned apart for each class
        mechanism      "wgpa", "single" or "simultaneous"
        window         the longest wait for bids, in seconds
        task_id        the same id again gets the same outcome, and is not paid for again
        trace          W3C trace headers; by default OpenTelemetry's current span

        Cancelling the call withdraws the task. Raises ValueError for bad terms, Refused if the
        market will not take the task, and NoMarket if it is silent well past the deadline.
        """
        request = make_request(skill, payload, returns, terms)
        task: TaskHandle[T] = await start_task(self._open_session(), request)
        try:
            return await task.outcome()
        finally:
            task.cancel()

    async def submit(
        self, skill: str, payload: Any, *, returns: type[T] | None = None, **terms: Unpack[Terms]
    ) -> TaskHandle[T]:
        """Like `outsource`, but return at once with a handle: its events, outcome and cancel."""
        request = make_request(skill, payload, returns, terms, progress=True)
        return await start_task(self._open_session(), request)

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
        """
        if isinstance(payloads, str | bytes):
            raise TypeError("map takes many payloads: put this one in a list, or use outsource")
        make_request(skill, b"", returns, terms)
        check_batch(concurrency, terms.get("task_id"))

        async def outsource(index: int, payload: Any) -> Outcome[T]:
            return await self.outsource(skill, payload, returns=returns, **numbered(terms, index))

        return map_in_order(outsource, payloads, concurrency)

    @property
    def max_payload(self) -> int:
        """The largest payload or result that this market takes, in bytes."""
        return self._open_session().max_payload

    @property
    def in_flight(self) -> int:
        """Tasks that await an answer from the market. 0 when idle."""
        return len(self._session.orders) if self._session else 0

    def abort(self) -> None:
        """For tests: fall silent as in a crash, withdrawing nothing. Waiters get NoMarket."""
        if self._session is not None:
            self._session.abort()

    async def __aenter__(self) -> Self:
        if self._session is not None:
            raise RuntimeError("this consumer is already open: share it, or make another")
        self._session = ConsumerSession(*self._connection.resolve("consumer"))
        try:
            await self._session.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            await self._open_session().stop()
        finally:
            self._session = None

    def _open_session(self) -> ConsumerSession:
        if self._session is None:
            raise RuntimeError("the consumer is closed: use it inside `async with`")
        return self._session
