"""One run of a handler, whatever its kind: async or blocking, returning or yielding."""

import asyncio
import contextlib
import inspect
import os
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from typing import Any, Generic, TypeVar

from hedgebid_agents.provider.chunks import ChunkSender, JoinedChunks
from hedgebid_agents.provider.job import JobFailed
from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.provider.threads import HandlerThread, exit_forked_child
from hedgebid_broker.protocol.payload import Payload

T = TypeVar("T")

_BLOCKED_SECONDS = 0.2
_CHUNKS_PER_TURN = 64
_END = object()
_NOTHING = Payload(type="text", data="")


class Work:
    """Runs a skill's handler once. With a `sender`, what a generator yields is streamed.

    `thread` is set for a blocking handler, and may outlive a `run` that was cancelled.
    """

    def __init__(self, skill: Skill, max_result: int, sender: ChunkSender | None) -> None:
        self._skill = skill
        self._max_result = max_result
        self.sender = sender
        self.thread: HandlerThread | None = None

    async def run(self, arguments: list[Any], on_blocked: Callable[[float], None]) -> Payload:
        """The result, which is empty after a stream. Raises what the handler raises.

        `on_blocked` gets the seconds for which the handler has just held up the event loop.
        """
        pid = os.getpid()
        try:
            result = await _Timed(self._run(arguments), on_blocked)
        except BaseException as error:
            if os.getpid() != pid:
                exit_forked_child(error)
            if isinstance(error, SystemExit):  # It would end the host's event loop.
                raise RuntimeError(f"called sys.exit({error.code!r})") from error
            raise
        finally:
            if self.thread is not None:
                self.thread.close()
        if os.getpid() != pid:
            exit_forked_child(None)
        return result

    async def _run(self, arguments: list[Any]) -> Payload:
        skill = self._skill
        if skill.is_async:
            value = skill.handler(*arguments)
        else:
            # Only a standing bid trades a fresh thread, with no thread-locals, for speed.
            self.thread = HandlerThread(shared=skill.standing)
            value = await self.thread.call(skill.handler, *arguments)
        if inspect.isawaitable(value):
            value = await value
        if isinstance(value, AsyncGenerator):
            return await self._drain(value)
        # A generator that an ordinary function returns is a JSON list, like any other iterable.
        if skill.yields and inspect.isgenerator(value):
            return await self._drain(self._in_thread(value))
        return self._write(value, "the result")

    async def _in_thread(self, generator: Generator[Any, Any, Any]) -> AsyncGenerator[Any, None]:
        thread = self.thread = self.thread or HandlerThread()
        try:
            while (value := await thread.call(next, generator, _END)) is not _END:
                yield value
        except (asyncio.CancelledError, GeneratorExit):
            # Queued behind a step that may never return, so it is not waited for here.
            thread.call(generator.close).cancel()
            raise

    async def _drain(self, values: AsyncGenerator[Any, None]) -> Payload:
        sink = self.sender or JoinedChunks(self._max_result)
        count = 0
        async with contextlib.aclosing(values):
            async for value in values:
                if value is not None or not self._skill.gives_text_or_bytes:
                    await sink.put(self._write(value, "a chunk"))
                count += 1
                if not count % _CHUNKS_PER_TURN:
                    await asyncio.sleep(0)  # A generator that never waits must still hear a cancel.
        if isinstance(sink, JoinedChunks):
            return sink.whole(self._skill.empty_result)
        await sink.finish()
        return _NOTHING

    def _write(self, value: Any, what: str) -> Payload:
        try:
            return self._skill.result.write(value)
        except ValueError as error:
            raise JobFailed(f"{what} {error}") from None


class _Timed(Generic[T]):
    """Awaits a coroutine, and times each stretch between two of its waits."""

    def __init__(self, work: Coroutine[Any, Any, T], on_blocked: Callable[[float], None]) -> None:
        self._work = work
        self._on_blocked = on_blocked

    def __await__(self) -> Generator[Any, None, T]:
        error: BaseException | None = None
        while True:
            began = time.perf_counter()
            try:
                awaited = self._work.send(None) if error is None else self._work.throw(error)
            except StopIteration as end:
                result: T = end.value
                return result
            finally:
                error = None
                if (seconds := time.perf_counter() - began) > _BLOCKED_SECONDS:
                    self._on_blocked(seconds)
            try:
                yield awaited
            except BaseException as thrown:
                error = thrown
