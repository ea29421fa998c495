"""The JSON that goes in and out."""

import base64
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hedgebid_agents import Outcome
from hedgebid_broker.protocol.messages import HireReport, Mechanism, Status
from hedgebid_broker.protocol.messages.base import Amount, Id, PositiveSeconds, Price, Text


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class TaskRequest(Body):
    """A task. Give exactly one of `payload` and `payload_base64`."""

    skill: Id
    payload: Any = None
    """Any JSON value. A string reaches the provider as text."""
    payload_base64: str | None = None
    """Bytes."""
    value: Amount
    """What a result by the deadline is worth."""
    deadline: PositiveSeconds
    """Seconds from now."""
    max_price: Price | None = None
    """The most one hire is paid. Needed unless the operator set a cost prior for the skill."""
    budget: Amount | None = None
    """The most all hires together are paid."""
    description: Text | None = None
    """Public: every provider of the skill sees it."""
    task_class: Id | None = None
    """Durations are learned apart for each class."""
    mechanism: Mechanism | None = None
    window: PositiveSeconds | None = None
    """The longest wait for bids, in seconds."""

    @model_validator(mode="after")
    def _has_one_payload(self) -> Self:
        if self.payload_base64 is None and "payload" in self.model_fields_set:
            return self
        if self.payload_base64 is None or self.payload is not None:
            raise ValueError("give exactly one of payload and payload_base64")
        try:
            self.payload = base64.b64decode(self.payload_base64, validate=True)
        except ValueError:
            raise ValueError("payload_base64 must be base64 with no line breaks") from None
        return self

    def terms(self) -> dict[str, Any]:
        return self.model_dump(exclude={"skill", "payload", "payload_base64"})


class TaskOutcome(Body):
    """How a task ended. Only `completed` has a result."""

    model_config = ConfigDict(extra="ignore")

    task: str
    """The task's id."""
    skill: str
    status: Status
    result: Any = None
    """Text or a JSON value."""
    result_base64: str | None = None
    """In place of `result`, for bytes that are not UTF-8."""
    winner: str | None
    spent: float
    """Until `settled`, the most that the task can cost."""
    elapsed: float
    """Seconds from submission to the outcome."""
    reason: str | None
    """Why there is no result, for a program."""
    detail: str | None
    """Why there is no result and what to do, for a person."""
    settled: bool
    """False while a hire is unconfirmed. Repeat the request later for the final account."""
    hires: list[HireReport]

    @classmethod
    def of(cls, outcome: Outcome[Any]) -> Self:
        fields = {name: getattr(outcome, name, None) for name in cls.model_fields}
        del fields["result_base64"]
        result: Any = fields.pop("result")
        if outcome.status == "completed":
            try:
                fields["result"] = result.decode() if isinstance(result, bytes) else result
            except UnicodeDecodeError:
                fields["result_base64"] = base64.b64encode(result).decode()
        return cls(**fields | {"task": outcome.task_id})


class Error(Body):
    """Why a request got no outcome."""

    model_config = ConfigDict(extra="ignore")

    code: str
    detail: str = Field(description="The cause and what to do, for a person.")
