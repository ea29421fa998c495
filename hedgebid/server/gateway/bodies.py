"""The JSON that goes in and out."""

import base64
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hedgebid_agents import Outcome
from hedgebid_broker.protocol.messages import HireReport, Status, TaskTerms
from hedgebid_broker.protocol.messages.base import Id, Size


class Body(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=False, allow_inf_nan=False, use_attribute_docstrings=True
    )


class TermsBody(Body, TaskTerms):
    """A term that is absent takes the skill's default, if the operator has set one."""

    model_config = Body.model_config

    def terms(self) -> dict[str, Any]:
        """As keyword arguments for a `Consumer`."""
        return self.model_dump(exclude={"skill", "payload", "payload_base64"}, exclude_none=True)


class QuoteRequest(TermsBody):
    """A task that is only asked about."""

    skill: Id
    size: Size | None = None
    """What a standing bid's rate is multiplied by. For a task, its payload's bytes by default."""


class TaskRequest(QuoteRequest):
    """A task. Give exactly one of `payload` and `payload_base64`."""

    payload: Any = None
    """Any JSON value. A string reaches the provider as text."""
    payload_base64: str | None = None
    """Bytes."""
    detach: bool = False
    """Answer once the task is stored. `GET /tasks/{id}` collects it."""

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


class RunningTask(Body):
    """A task that has no outcome yet, or had none when it was stored."""

    model_config = ConfigDict(extra="ignore")

    task: str
    """The task's id."""
    skill: str
    status: Literal["running"]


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
    """False while a hire may yet cost less. `GET /tasks/{id}` gives the final account later."""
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
