"""One run of a handler, whatever its kind: async or blocking, returning or yielding."""

import asyncio
import contextlib
import contextvars
import inspect
import os
import threading
from collections.abc import AsyncGenerator, Callable, Generator
from dataclasses import dataclass, field
from typing import Any

from hedgebid_agents import tracing
from hedgebid_agents.lending import Lender, current_lender
from hedgebid_agents.provider.bid import OpenBid
from hedgebid_agents.provider.chunks import ChunkSender, JoinedChunks
from hedgebid_agents.provider.job import Job, JobFailed
from hedgebid_agents.provider.pacing import ReportBacklog, Reporter
from hedgebid_agents.provider.threads import (
    HandlerThread,
    clock_for_threads,
    exit_forked_child,
    on_loop,
)
from hedgebid_agents.user_code import Timed, UserCode, as_error
from hedgebid_agents.values import encode_within
from hedgebid_broker.protocol.messages import Hire, Message, ProgressReport, Result
from hedgebid_broker.protocol.payload import Payload

_CHUNKS_PER_TURN = 64
_END = object()
_NOTHING = Payload(type="text", data="")


@dataclass(frozen=True, kw_only=True)
class WorkTools:
    """What all the handlers of one running provider share."""

    loop: asyncio.AbstractEventLoop
    code: UserCode
    warn_seldom: Callable[..., None]
    variables: contextvars.Context = field(default_factory=contextvars.copy_context)
    """Handlers start from a copy, and not from that of the hire whose end made room for them."""


class Work:
    """Runs a skill's handler for one hire. Every callback comes on the event loop.

    `send` gets chunks and reports. `on_answer` gets the result or the error, unless the work was
    cancelled first. `on_end` is called once the handler has really ended, which after a cancel may
    be much later.
    """

    def __init__(
        self,
        tools: WorkTools,
        bid: OpenBid,
        hire: Hire,
        *,
        send: Callable[[Message], None],
        on_charge: Callable[[float], None],
        on_answer: Callable[[Payload | BaseException], None],
        on_end: Callable[[], None],
    ) -> None:
        self._tools, self._bid, self._skill, self._hire = tools, bid, bid.skill, hire
        self._send, self._on_charge = send, on_charge
        self._on_answer, self._on_end = on_answer, on_end
        self.sender = ChunkSender(hire.task, hire.max_result, send) if hire.stream else None
        self.thread: HandlerThread | None = None
        self._running: asyncio.Task[Payload] | None = None
        self._wanted = True
        self._cancelled: threading.Event | None = None
        self._reporter: Reporter | None = None
        self._backlog = ReportBacklog() if hire.reports else None
        parent = tracing.headers_of(hire.trace)
        self._span = tracing.Span(f"provide {hire.skill}", "SERVER", parent, hire.task)

    @property
    def is_busy(self) -> bool:
        """Whether the handler is running, or still ending."""
        if self._running is not None and not self._running.done():
            return True
        return self.thread is not None and self.thread.busy

    def start(self, payload: Any, lender: Lender | None) -> None:
        """Call the handler. While it waits for a task of its own, it lends `lender`."""
        arguments = (payload, self._job()) if self._skill.wants_job else (payload,)
        self._tools.variables.copy().run(self._start, arguments, lender)

    def cancel(self) -> None:
        """Tell the handler to stop, and send nothing more."""
        self._wanted = False
        self._span.end("cancelled", failed=False)
        if self._cancelled is not None:
            self._cancelled.set()
        if self.sender is not None:
            self.sender.close()
        if self._running is not None:
            self._running.cancel()
        elif self.thread is not None:
            self.thread.close()  # Now, since the loop may be gone when the handler returns.

    def encode_result(self, result: Payload, charge: float | None) -> bytes:
        """The message for a result. Raises JobFailed if it is over the market's limit."""
        chunks = (self.sender and self.sender.count) or None
        message = Result(task=self._hire.task, result=result, chunks=chunks, charge=charge)
        try:
            return encode_within(message, result, self._hire.max_result)
        except ValueError as error:
            self._span.end("failed", failed=True)
            raise JobFailed(f"the result {error}") from None

    # What the handler is given

    def _job(self) -> Job:
        bid, hire, loop = self._bid, self._hire, self._tools.loop
        self._cancelled = threading.Event()
        return Job(
            task=hire.task,
            skill=hire.skill,
            payment=hire.payment,
            max_result=hire.max_result,
            description=bid.description,
            task_class=bid.task_class,
            trace=self._span.headers,
            bid=(bid.cost if hire.bid is None else hire.bid) or 0,
            size=bid.size,
            stream=hire.stream,
            _ends=bid.ends,
            _clock=clock_for_threads(loop),
            _cancelled=self._cancelled,
            _charge=self._charge,
            _report=self._report,
        )

    def _charge(self, amount: float) -> None:
        if not self._skill.metered:
            raise RuntimeError("this skill has metered=False, so it cannot charge")
        on_loop(self._tools.loop, self._on_charge, amount)

    def _report(self, progress: float | str) -> None:
        if self._backlog is not None and self._backlog.add(progress):
            on_loop(self._tools.loop, self._pace_reports, self._backlog)

    def _pace_reports(self, backlog: ReportBacklog) -> None:
        self._reporter = self._reporter or Reporter(self._send_report)
        for progress in backlog.take():
            self._reporter.report(progress)

    def _send_report(self, progress: float | str) -> None:
        if self._wanted:
            self._send(ProgressReport(task=self._hire.task, progress=progress))

    # Running it

    def _start(self, arguments: tuple[Any, ...], lender: Lender | None) -> None:
        current_lender.set(lender)
        self._span.make_current()
        skill, loop = self._skill, self._tools.loop
        if skill.is_async:
            self._spawn(lambda: skill.handler(*arguments))
            return
        try:
            # Only a standing bid trades a fresh thread, with no thread-locals, for speed.
            self.thread = HandlerThread(shared=skill.standing)
        except RuntimeError as error:  # The system has no more threads to give.
            loop.call_soon(self._finish, error)
        else:
            self.thread.begin(skill.handler, *arguments).add_done_callback(self._on_returned)

    def _on_returned(self, call: asyncio.Future[Any]) -> None:
        """A blocking handler needs a task of asyncio's only if it hands back more to be run."""
        ending: Payload | BaseException
        try:
            value = call.result()
            if self._wanted and self._runs_on(value):
                self._spawn(lambda: value)
                return
            ending = self._write(value, "the result") if self._wanted else _NOTHING
        except BaseException as error:
            ending = error
        self._finish(ending)

    def _runs_on(self, value: Any) -> bool:
        if inspect.isgenerator(value):
            # One that an ordinary function returns is a JSON list, like any other iterable.
            return self._skill.yields
        return inspect.isawaitable(value) or isinstance(value, AsyncGenerator)

    def _spawn(self, begin: Callable[[], Any]) -> None:
        self._running = self._tools.code.spawn(self._guard(begin))
        self._running.add_done_callback(self._on_run_ended)

    async def _guard(self, begin: Callable[[], Any]) -> Payload:
        pid = os.getpid()
        try:
            result = await Timed(self._run(begin), self._on_blocked)
        except BaseException as error:
            if os.getpid() != pid:
                exit_forked_child(error)
            if isinstance(error, SystemExit):
                raise as_error(error) from error
            raise
        if os.getpid() != pid:
            exit_forked_child(None)
        return result

    async def _run(self, begin: Callable[[], Any]) -> Payload:
        value = begin()
        if inspect.isawaitable(value):
            value = await value
        if isinstance(value, AsyncGenerator):
            return await self._drain(value)
        if self._skill.yields and inspect.isgenerator(value):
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
        sink = self.sender or JoinedChunks(self._hire.max_result)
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

    def _on_blocked(self, seconds: float) -> None:
        self._tools.warn_seldom(
            "a handler blocked the event loop, which holds up every bid, hire and cancel: make it "
            "a plain `def`, which runs in a thread, or use `asyncio.to_thread`",
            self._skill.name,
            seconds=round(seconds, 2),
        )

    # Its end

    def _on_run_ended(self, run: asyncio.Task[Payload]) -> None:
        self._running = None
        error = asyncio.CancelledError() if run.cancelled() else run.exception()
        self._finish(run.result() if error is None else error)

    def _finish(self, ending: Payload | BaseException) -> None:
        if self._wanted:
            self._answer(ending)
        thread = self.thread
        if thread is not None:
            thread.close()
        if thread is None or thread.last_call is None or thread.last_call.done():
            self._on_end()
        else:
            thread.last_call.add_done_callback(lambda _: self._on_end())

    def _answer(self, ending: Payload | BaseException) -> None:
        if isinstance(ending, asyncio.CancelledError):
            ending = JobFailed("the handler was interrupted")
        elif isinstance(ending, SystemExit):
            ending = as_error(ending)
        if self._reporter is not None:
            self._reporter.flush()
        if isinstance(ending, BaseException):
            self._span.end("failed", failed=True, error=ending)
            if self.sender is not None:
                self.sender.flush()
        if self.sender is not None:
            self.sender.close()
        self._wanted = False
        self._on_answer(ending)
        self._span.end("answered", failed=False)
