"""What is remembered of a task. Records are stored as JSON, so fields may only be added."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

HISTORY_LIMIT = 10_000
"""How many of a skill's newest records a learner uses."""

Outcome = Literal["ok", "failed", "censored", "rejected"]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class RunRecord(BaseModel):
    """One hire. A censored run was stopped, so its result would have taken longer.

    A rejected one ended because its provider said that the request itself was wrong.
    """

    model_config = ConfigDict(frozen=True)

    provider: str
    outcome: Outcome
    seconds: Seconds
    """From the hire to its result, failure or cancel."""
    start: Seconds = 0
    """When in the task it was hired."""
    fault: str | None = None
    """How a failed run failed: failed, refused (by the check), declined, unconfirmed, absent, or
    broken (in mid-stream)."""


Run = RunRecord  # its released name


class TaskRecord(BaseModel):
    """The hires of one task. A task that nobody was hired for has no runs."""

    model_config = ConfigDict(frozen=True)

    at: Annotated[float, Field(allow_inf_nan=False)]
    """Seconds on the store's clock."""
    runs: tuple[RunRecord, ...]
    task_class: str | None = None
    deadline: Seconds | None = None
    completed: bool | None = None
    consumer: str | None = None
    stream: bool = False
    """If true, the runs' seconds are those to the first chunk."""
    predicted_success: float | None = None
    """What the task's first plan promised."""
