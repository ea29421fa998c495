"""What a consumer asks for, checked before anything is sent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Required, TypedDict

from pydantic import ValidationError

from hedgebid_agents import tracing
from hedgebid_agents.ids import new_id
from hedgebid_agents.values import Shape, payload_of, shape_of
from hedgebid_broker.protocol.messages import Mechanism, Submit, explain
from hedgebid_broker.protocol.topics import check_id


class Terms(TypedDict, total=False):
    """The keyword arguments of `Consumer.outsource`, which describes them."""

    value: Required[float]
    deadline: Required[float]
    max_price: float | None
    budget: float | None
    check: Callable[[Any], object] | None
    check_timeout: float
    description: str | None
    task_class: str | None
    mechanism: Mechanism | None
    window: float | None
    task_id: str | None
    trace: Mapping[str, str] | None


@dataclass(frozen=True)
class Request:
    skill: str
    submit: Submit
    returns: Shape
    check: Callable[[Any], object] | None


def make_request(
    skill: str, payload: Any, returns: Any, terms: Terms, *, progress: bool = False
) -> Request:
    """Raises ValueError for a bad value, and TypeError for a bad argument."""
    check_id(skill, "the skill")
    fields: dict[str, Any] = dict(terms)
    if unknown := fields.keys() - Terms.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if missing := Terms.__required_keys__ - fields.keys():
        raise TypeError(f"missing keyword argument {min(missing)!r}")
    task_id = fields.pop("task_id", None)
    fields["task"] = new_id() if task_id is None else check_id(task_id, "the task id")
    if fields.get("task_class") is not None:
        check_id(fields["task_class"], "the task class")
    check = fields.pop("check", None)
    if check is not None and not callable(check):
        raise TypeError("check must be a function that takes a result and returns True or False")
    shape = shape_of(Any if returns is None else returns)
    check_timeout = fields.pop("check_timeout", 5)
    # A result of the wrong type is refused like any other, so that the backups still run.
    if check is not None or not shape.takes_anything:
        if check_timeout is None:
            raise ValueError("check_timeout must be a number of seconds")
        fields["check_timeout"] = check_timeout
    fields["trace"] = tracing.context_of(fields.get("trace") or {})
    try:
        fields["payload"] = payload_of(payload)
    except ValueError as error:
        raise ValueError(f"the payload {error}") from None
    try:
        return Request(skill, Submit(progress=progress, **fields), shape, check)
    except ValidationError as error:
        raise ValueError(explain(error)) from None
