"""A result that is read as it is made."""

import asyncio
import functools
import weakref
from collections.abc import AsyncGenerator
from typing import Any, Generic, Self

from hedgebid_agents.consumer.handle import outcome_of, wait_for
from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.task import ConsumerTask
from hedgebid_agents.consumer.terms import Request
from hedgebid_agents.values import codec_for
from hedgebid_broker.errors import HedgebidError


class StreamFailed(HedgebidError):
    """A stream had no result, or ended before its last chunk. `outcome` says why."""

    def __init__(self, message: str, outcome: Outcome[Any]) -> None:
        super().__init__(message, outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return str(self.args[0])


class Stream(Generic[T]):
    """What `Consumer.stream` returns: the winner's chunks, each once and in order.

    The task is submitted on first use. Leaving the loop or the `async with` block early cancels it.
    The loop ends quietly only after the last chunk. Otherwise it raises StreamFailed, Refused,
    NoMarket, or ValueError for a chunk that does not fit `returns`.
    """

    def __init__(self, session: ConsumerSession, request: Request) -> None:
        self._session = session
        self._request = request
        self._task: ConsumerTask | None = None
        self._submitting = asyncio.Lock()
        self._closed = False

    @property
    def id(self) -> str:
        """The task id."""
        return self._request.submit.task

    @property
    def winner(self) -> str | None:
        """Whose chunks these are. Known from the first chunk on."""
        return self._task.winner if self._task else None

    @property
    def max_spend(self) -> float | None:
        """The most that the task can cost. Known from the first chunk on."""
        return self._task.max_spend if self._task else None

    async def outcome(self) -> Outcome[T]:
        """Wait for the end. `chunks` counts what was streamed, which is not kept as a `result`.

        Read the chunks first: a provider that runs too far ahead waits for its reader.
        """
        task = self._task or await self._submit()
        if not task.ended:
            await wait_for(self._session, task)
        return outcome_of(self._session, task, self._request.returns)

    async def aclose(self) -> None:
        """Stop reading, which cancels the task unless its last chunk has arrived."""
        self._close()

    async def __aenter__(self) -> Self:
        if self._task is None:
            await self._submit()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._close()

    async def __aiter__(self) -> AsyncGenerator[T, None]:
        # A generator, because Python closes one that a `break` leaves behind.
        try:
            while True:
                yield await self.__anext__()
        except StopAsyncIteration:
            return
        finally:
            self._close()

    async def __anext__(self) -> T:
        task = self._task or await self._submit()
        chunks = task.chunks
        assert chunks is not None
        while (chunk := task.take_chunk()) is None:
            if chunks.is_whole and not chunks.ready:
                raise StopAsyncIteration
            if task.ended:
                raise self._failure(task, chunks.received - len(chunks.ready))
            await wait_for(self._session, task, functools.partial(_has_news, task))
        try:
            value: T = self._request.returns.read(chunk)
        except ValueError as error:
            self._close()
            raise ValueError(f"a chunk of task {task.id} {error}") from None
        return value

    async def _submit(self) -> ConsumerTask:
        self._session.check_caller()
        async with self._submitting:
            if self._task is None:
                if self._closed:
                    raise RuntimeError("this stream was closed before it began")
                self._task = await self._session.submit(self._request)
                give_up = functools.partial(self._session.give_up, self._task)
                self._dropped = weakref.finalize(self, self._session.call_soon, give_up)
                self._dropped.atexit = False
        return self._task

    def _close(self) -> None:
        self._closed = True
        if self._task is not None and self._dropped.detach():
            self._session.at_home(functools.partial(self._session.give_up, self._task))

    def _failure(self, task: ConsumerTask, read: int) -> StreamFailed:
        outcome = outcome_of(self._session, task, codec_for(bytes))
        if outcome.status == "completed":
            cause = "its chunks went to an earlier reader and are not kept: use a new task id"
        else:
            cause = f"{outcome.detail or outcome.reason} ({outcome.status})"
        what = f"broke after {read} chunk{'s' * (read > 1)}" if read else "has no result"
        return StreamFailed(f"the stream of task {task.id} {what}: {cause}", outcome)


def _has_news(task: ConsumerTask) -> bool:
    chunks = task.chunks
    assert chunks is not None
    return task.winner is not None if chunks.ready else chunks.is_whole
