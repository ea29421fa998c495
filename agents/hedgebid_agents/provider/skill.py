"""A handler with its price, its declared duration and its types."""

import inspect
import typing
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeAlias

from pydantic import ValidationError

from hedgebid_agents.provider.job import Job
from hedgebid_agents.user_code import UserCode
from hedgebid_agents.values import shape_of
from hedgebid_broker.protocol.messages import Bid, Call
from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_broker.protocol.money import MAX_AMOUNT

Cost: TypeAlias = float | Callable[[Call], float | Awaitable[float | None] | None]
_Declared: TypeAlias = float | Mapping[str, Any] | None
Duration: TypeAlias = _Declared | Callable[[Call], _Declared | Awaitable[_Declared]]


class Skill:
    def __init__(self, handler: Callable[..., Any], cost: Cost, duration: Duration) -> None:
        self.handler = handler
        self._cost = cost
        self._duration = duration
        self.has_fixed_bid = not (callable(cost) or callable(duration))
        _bid("a:b", 0 if callable(cost) else cost, None if callable(duration) else duration)
        takes, self.wants_job, returns = _read_signature(handler)
        self.payload = shape_of(takes)
        self.result = shape_of(returns)

    def fixed_bid(self, call: Call) -> Bid:
        return _bid(call.task, self._cost, self._duration)

    async def price(self, call: Call, code: UserCode) -> Bid | None:
        cost, duration = self._cost, self._duration
        asked = await code.call(cost, call) if callable(cost) else cost
        if asked is None:
            return None
        declared = await code.call(duration, call) if callable(duration) else duration
        return _bid(call.task, asked, declared)


def _bid(task: str, cost: Any, duration: Any) -> Bid:
    cost_is_wrong = isinstance(cost, bool)
    if not (cost_is_wrong or isinstance(duration, bool)):
        try:
            declared = dict(duration) if isinstance(duration, Mapping) else duration
            return Bid(task=task, cost=cost, duration=declared)
        except ValidationError as error:
            cost_is_wrong = error.errors()[0]["loc"][0] == "cost"
    if cost_is_wrong:
        raise ValueError(f"cost must be a number from 0 to {MAX_AMOUNT:,}, not {cost!r:.40}")
    raise ValueError(
        f"duration must be a number of seconds above 0 and up to {MAX_SECONDS:,}, or a "
        f"distribution as in a market file, not {duration!r:.80}"
    )


def _read_signature(handler: Callable[..., Any]) -> tuple[Any, bool, Any]:
    """The payload's type, whether the handler takes a Job, and the result's type."""
    name = getattr(handler, "__name__", "the handler")
    if inspect.isgeneratorfunction(handler) or inspect.isasyncgenfunction(handler):
        raise TypeError(f"{name} must return its result, not yield it")
    try:
        signature = inspect.signature(handler, eval_str=True)
    except NameError as error:
        raise TypeError(
            f"cannot read the annotations of {name} ({error}): define or import that type at "
            "the top level of its module"
        ) from None
    except ValueError:  # Some built-in functions have no signature.
        return Any, False, Any
    parameters = list(signature.parameters.values())
    wants_job = len(parameters) > 1 and _is_job(parameters[1])
    try:
        signature.bind(*[None] * (1 + wants_job))
    except TypeError:
        raise TypeError(
            f"{name} must take the payload, and optionally a Job: put several values in one "
            "model, tuple or dict"
        ) from None
    returns = signature.return_annotation
    if returns is typing.NoReturn or inspect.isclass(handler):
        returns = Any
    return _or_any(parameters[0].annotation), wants_job, _or_any(returns)


def _is_job(parameter: inspect.Parameter) -> bool:
    if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
        return False
    if parameter.annotation in (parameter.empty, Any):
        return parameter.default is parameter.empty
    return parameter.annotation in (Job, Job | None)


def _or_any(annotation: Any) -> Any:
    return Any if annotation is inspect.Signature.empty else annotation
