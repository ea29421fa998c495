"""The terms of a task that the operator can give a default for."""

from itertools import pairwise
from typing import Annotated, Self, TypeAlias

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from hedgebid_broker.protocol.messages.base import (
    Amount,
    Id,
    Mechanism,
    Part,
    PositiveSeconds,
    Price,
    Text,
)

MAX_CURVE_POINTS = 256
MAX_NAMES = 256
MAX_TAGS = 32

Curve: TypeAlias = tuple[tuple[float, float], ...]


def check_value_curve(points: Curve) -> Curve:
    """Raises ValueError, naming the point, unless times rise and shares fall from at most 1."""
    for number, (seconds, share) in enumerate(points, 1):
        if seconds < 0 or not 0 <= share <= 1:
            raise ValueError(
                f"point {number}, [{seconds:g}, {share:g}], must have 0 or more seconds and a "
                "share from 0 to 1"
            )
        if seconds == 0 and share != 1:
            raise ValueError(f"point {number}, [0, {share:g}], must have the share 1 at time 0")
    for number, (before, point) in enumerate(pairwise(points), 2):
        named = f"point {number}, [{point[0]:g}, {point[1]:g}],"
        if point[0] <= before[0]:
            raise ValueError(f"{named} must come later than the one before, at {before[0]:g} s")
        if point[1] > before[1]:
            raise ValueError(f"{named} rises above the share before it, {before[1]:g}")
    return points


ValueCurve: TypeAlias = Annotated[
    Curve, Field(max_length=MAX_CURVE_POINTS), AfterValidator(check_value_curve)
]
Names: TypeAlias = Annotated[tuple[Id, ...], Field(max_length=MAX_NAMES)]
Tag: TypeAlias = bool | int | Annotated[str, StringConstraints(max_length=256)]
Tags: TypeAlias = Annotated[dict[Id, Tag], Field(max_length=MAX_TAGS)]


class TaskTerms(Part):
    """A term that is absent takes the skill's default, if the operator has set one."""

    value: Amount | None = None
    """What a result is worth."""
    deadline: PositiveSeconds | None = None
    """Seconds from now."""
    max_price: Price | None = None
    """The most one hire is paid. An auction needs it, unless the skill has a cost prior."""
    budget: Amount | None = None
    """The most all hires together are paid."""
    delay_cost: Amount | None = None
    """Value lost for each second of waiting, down to 0."""
    value_curve: ValueCurve | None = None
    """Pairs of seconds and the share of `value` that a result then has. Linear in between."""
    haste: Annotated[float, Field(ge=0, le=1000)] | None = None
    """At posted prices, in place of `delay_cost`: what a typical run's wait costs, in backups."""
    description: Text | None = None
    """Public: every provider that is called sees it."""
    task_class: Id | None = None
    """Durations are learned apart for each class."""
    mechanism: Mechanism | None = None
    """`wgpa` (the auction), `posted` (bids are prices), `single` or `simultaneous`."""
    window: PositiveSeconds | None = None
    """The longest wait for bids."""
    only: Names | None = None
    """No other providers take part."""
    exclude: Names | None = None
    """These providers take no part."""
    requires: Tags | None = None
    """Only providers that have each of these tags, with an equal value, take part."""
    max_silence: PositiveSeconds | None = None
    """The longest pause between two chunks of a stream."""
    max_duration: PositiveSeconds | None = None
    """The longest time from a stream's first chunk to its last."""

    @model_validator(mode="after")
    def _falls_in_one_way(self) -> Self:
        if self.delay_cost and self.value_curve:
            raise ValueError("give delay_cost or value_curve, not both")
        return self
