"""A real provider whose handler follows a script."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Required, TypeAlias, TypedDict, TypeVar, Unpack

from hedgebid.testing.transcript import Transcript
from hedgebid_agents import Call, Job, JobFailed, Provider

T = TypeVar("T")
PerCall: TypeAlias = T | Callable[[Call], T]


class Script(TypedDict, total=False):
    """The keyword arguments of `Market.provider`, which describes them."""

    cost: Required[PerCall[float | None]]
    duration: PerCall[float]
    declares: PerCall[float | Mapping[str, Any] | None]
    result: Any
    fail: PerCall[bool | str | Exception]
    hang: PerCall[bool]
    concurrency: int
    standing: bool
    rate: float
    posted: bool
    tags: Mapping[str, str | int | bool]
    description: str
    charge: PerCall[float | None]
    chunks: Iterable[Any] | Callable[[Any], Iterable[Any]]
    interval: float
    reports: Sequence[float | str]


@dataclass
class Run:
    """One start of a scripted provider's handler. Times are the transcript's."""

    task: str
    payload: Any
    started: float
    ended: float | None = None
    state: Literal["running", "answered", "failed", "cancelled"] = "running"


class ScriptedProvider(Provider):
    """What `Market.provider` starts. `runs` lists each start of its work."""

    def __init__(
        self, name: str, skill: str, transcript: Transcript, /, **script: Unpack[Script]
    ) -> None:
        if unknown := script.keys() - Script.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        if "cost" not in script:
            raise TypeError("missing keyword argument 'cost'")
        if "chunks" in script and "result" in script:
            raise TypeError("give `chunks` or `result`, not both")
        if isinstance(script.get("chunks"), Iterator):
            script["chunks"] = list(script["chunks"])  # type: ignore[arg-type]
        super().__init__(name, concurrency=script.get("concurrency", 16))
        self.runs: list[Run] = []
        self._script = script
        self._transcript = transcript
        self._calls: dict[str, Call] = {}
        _check_seconds(script.get("interval", 0), "interval")
        duration = script.get("duration", 0)
        if not callable(duration):
            _check_seconds(duration)
        # A function's answer is luck, which a provider does not know when it bids.
        honest = None if callable(duration) or duration == math.inf else duration or 0.001
        declares = script.get("declares", honest)
        cost, standing = script["cost"], script.get("standing", False)
        self._reads_calls = any(
            callable(script.get(key)) for key in ("cost", "duration", "fail", "hang", "charge")
        )
        priced_per_call = callable(cost) or (not standing and (self._reads_calls or cost is None))
        self.skill(
            skill,
            cost=self._price if priced_per_call else cost or 0,
            duration=self._declare if callable(declares) else declares,
            standing=standing,
            rate=script.get("rate", 0),
            posted=script.get("posted", True),
            tags=script.get("tags"),
            description=script.get("description", ""),
            metered=script.get("charge") is not None,
        )(self._stream if "chunks" in script else self._work)
        if standing and cost is None:
            self.withdraw_bid(skill)

    # These are async so that they run on the event loop, in a repeatable order.
    async def _price(self, call: Call) -> Any:
        self._calls[call.task] = call
        return _resolve(self._script["cost"], call)

    async def _declare(self, call: Call) -> Any:
        return _resolve(self._script["declares"], call)

    async def _work(self, payload: Any, job: Job) -> Any:
        with self._run(payload, job) as call:
            await self._toil(call, job)
            return _resolve(self._script.get("result", payload), payload)

    async def _stream(self, payload: Any, job: Job) -> AsyncIterator[Any]:
        with self._run(payload, job) as call:
            await self._toil(call, job)
            for number, chunk in enumerate(_resolve(self._script["chunks"], payload)):
                if number and (interval := self._script.get("interval")):
                    await _pause(interval)
                if isinstance(chunk, Exception):
                    raise chunk
                yield chunk

    async def _toil(self, call: Call | None, job: Job) -> None:
        script = self._script
        duration = _check_seconds(_resolve(script.get("duration", 0), call))
        hangs = duration == math.inf or _resolve(script.get("hang", False), call)
        reports = script.get("reports", ())
        part = duration / (len(reports) + 1)
        for progress in reports:
            await _pause(part)
            job.report(progress)
        await _pause(math.inf if hangs else part)
        if isinstance(fail := _resolve(script.get("fail", False), call), Exception):
            raise fail
        if fail:
            raise JobFailed(fail if isinstance(fail, str) else "scripted failure")

    @contextmanager
    def _run(self, payload: Any, job: Job) -> Iterator[Call | None]:
        call = self._call_for(job.task) if self._reads_calls else None
        run = Run(job.task.rpartition(":")[2], payload, self._transcript._now())
        self.runs.append(run)
        try:
            yield call
            run.state = "answered"
        except BaseException as error:
            stopped = isinstance(error, asyncio.CancelledError | GeneratorExit)
            run.state = "cancelled" if stopped else "failed"
            raise
        finally:
            run.ended = self._transcript._now()
            if (charge := _resolve(self._script.get("charge"), call)) is not None:
                job.charge(charge)

    def _call_for(self, task: str) -> Call | None:
        """A standing bid is hired with no call, and its hire says what the call would have."""
        if call := self._calls.pop(task, None):
            return call
        key = task.encode()
        for entry in reversed(self._transcript._entries):
            may_hold = key in entry.data and b'"call"' in entry.data  # spares the rest decoding
            if may_hold and getattr(entry.message, "task", None) == task:
                message = entry.message
                call = message if entry.kind == "call" else getattr(message, "call", None)
                if isinstance(call, Call):
                    return call
        return None


async def _pause(seconds: float) -> None:
    await (asyncio.Future() if seconds == math.inf else asyncio.sleep(seconds))


def _resolve(value: Any, argument: Any) -> Any:
    return value(argument) if callable(value) else value


def _check_seconds(seconds: Any, what: str = "duration") -> float:
    if not (isinstance(seconds, int | float) and seconds >= 0):
        raise ValueError(
            f"{what} is {seconds!r}: give the seconds that the work takes "
            "(a distribution to bid with goes in `declares`)"
        )
    return seconds
