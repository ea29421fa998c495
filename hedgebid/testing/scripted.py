"""A real provider whose handler follows a script."""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Required, TypeAlias, TypedDict, TypeVar, Unpack

from hedgebid_agents import Call, Job, JobFailed, Provider

T = TypeVar("T")
PerCall: TypeAlias = T | Callable[[Call], T]


class Script(TypedDict, total=False):
    """The keyword arguments of `Market.provider`, which describes them."""

    cost: Required[PerCall[float | None]]
    duration: PerCall[float]
    declares: PerCall[float | Mapping[str, Any] | None]
    result: Any
    fail: PerCall[bool | str]
    hang: PerCall[bool]
    concurrency: int


@dataclass
class Run:
    """One start of a scripted provider's handler. Times are the transcript's."""

    task: str
    payload: Any
    started: float
    ended: float | None = None
    state: Literal["running", "answered", "failed", "cancelled"] = "running"


class ScriptedProvider(Provider):
    def __init__(
        self, name: str, skill: str, now: Callable[[], float], /, **script: Unpack[Script]
    ) -> None:
        if unknown := script.keys() - Script.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        if "cost" not in script:
            raise TypeError("missing keyword argument 'cost'")
        super().__init__(name, concurrency=script.get("concurrency", 16))
        self.runs: list[Run] = []
        self._script = script
        self._now = now
        self._calls: dict[str, Call] = {}
        duration = script.get("duration", 0)
        if not callable(duration):
            _check_duration(duration)
        # A function's answer is luck, which a provider does not know when it bids.
        honest = None if callable(duration) or duration == math.inf else duration or 0.001
        declares = script.get("declares", honest)
        per_call = any(callable(script.get(key)) for key in ("cost", "duration", "fail", "hang"))
        self.skill(
            skill,
            cost=self._price if per_call or script["cost"] is None else script["cost"],
            duration=self._declare if callable(declares) else declares,
        )(self._work)

    # These are async so that they run on the event loop, in a repeatable order.
    async def _price(self, call: Call) -> Any:
        self._calls[call.task] = call
        return _resolve(self._script["cost"], call)

    async def _declare(self, call: Call) -> Any:
        return _resolve(self._script["declares"], call)

    async def _work(self, payload: Any, job: Job) -> Any:
        script, call = self._script, self._calls.pop(job.task, None)
        run = Run(job.task.rpartition(":")[2], payload, self._now())
        self.runs.append(run)
        try:
            duration = _check_duration(_resolve(script.get("duration", 0), call))
            if duration == math.inf or _resolve(script.get("hang", False), call):
                await asyncio.Future()
            await asyncio.sleep(duration)
            if fail := _resolve(script.get("fail", False), call):
                raise JobFailed(fail if isinstance(fail, str) else "scripted failure")
            result = _resolve(script.get("result", payload), payload)
        except BaseException as error:
            run.state = "cancelled" if isinstance(error, asyncio.CancelledError) else "failed"
            raise
        finally:
            run.ended = self._now()
        run.state = "answered"
        return result


def _resolve(value: Any, argument: Any) -> Any:
    return value(argument) if callable(value) else value


def _check_duration(duration: Any) -> float:
    if not (isinstance(duration, int | float) and duration >= 0):
        raise ValueError(
            f"duration is {duration!r}: give the seconds that the work takes "
            "(a distribution to bid with goes in `declares`)"
        )
    return duration
