"""The envelope and field types that all messages share."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, JsonValue, StringConstraints

from hedgebid_broker.protocol.money import MAX_AMOUNT, MAX_PRICE
from hedgebid_broker.protocol.topics import ID_PATTERN

VERSION = 1
MAX_SECONDS = 30 * 24 * 3600
MAX_TEXT = 2000

Id: TypeAlias = Annotated[str, StringConstraints(pattern=f"^{ID_PATTERN}$")]
TaskKey: TypeAlias = Annotated[
    str,
    StringConstraints(pattern=f"^{ID_PATTERN}:{ID_PATTERN}$"),
    Field(description="The task's market-wide key, `<consumer>:<task id>`."),
]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]
Price: TypeAlias = Annotated[float, Field(ge=0, le=MAX_PRICE)]
Seconds: TypeAlias = Annotated[float, Field(ge=0, le=MAX_SECONDS)]
PositiveSeconds: TypeAlias = Annotated[float, Field(gt=0, le=MAX_SECONDS)]
Text: TypeAlias = Annotated[str, StringConstraints(max_length=MAX_TEXT)]
Epoch: TypeAlias = Annotated[
    int,
    Field(ge=0, description="The lease on the skill. Ignore one lower than you have seen for it."),
]
Mechanism: TypeAlias = Literal["wgpa", "single", "simultaneous", "posted"]
Declared: TypeAlias = PositiveSeconds | dict[str, JsonValue]
Size: TypeAlias = Annotated[float, Field(ge=0, le=1e15)]


class Part(BaseModel):
    """Unknown fields are ignored, so that later releases can add some."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, hide_input_in_errors=True
    )


class Message(Part):
    v: Literal[1] = 1
    """The protocol version."""
    kind: str


class TraceContext(Part):
    """W3C trace context."""

    traceparent: Annotated[str, StringConstraints(pattern=r"^[0-9a-f-]{55}$")]
    tracestate: Annotated[str, StringConstraints(pattern=r"^[ -~]{0,512}$")] | None = None


def task_key(consumer: str, task: str) -> str:
    return f"{consumer}:{task}"
