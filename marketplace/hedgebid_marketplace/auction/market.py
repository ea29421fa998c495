"""One auction's input. A market file holds the same fields."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from hedgebid_broker.protocol.messages.terms import MAX_CURVE_POINTS, check_value_curve

from .durations import Duration
from .fields import Model, NonNegative, Real
from .priors import CostPrior
from .worth import ValueShares, falling

MAX_PROVIDERS = 10_000
MAX_CLASSES = 1_000
MAX_DURATIONS = 100_000
"""The limit on providers times classes."""


def _shape(duration: object) -> str:
    return "per class" if isinstance(duration, list | tuple) else "shared"


class Bidder(Model):
    """A provider in one auction: its bid, and what the consumer believes about it."""

    id: Annotated[str, Field(min_length=1, max_length=256)]
    bid: NonNegative
    cost_prior: CostPrior | None = None
    """What the cost was believed to be before the bid. Only `posted` can do without it."""
    duration: Annotated[
        Annotated[Duration, Tag("shared")]
        | Annotated[Sequence[Duration], AfterValidator(tuple), Tag("per class")],
        Discriminator(_shape),
    ]
    """One duration, or one for each of the market's classes."""
    running: Annotated[bool, Field(strict=True)] = False
    """It is hired already, and `duration` is the time that it still needs.

    It stands in every plan at time 0, is paid nothing, and counts towards no cap or budget.
    """


class Market(Model):
    """A task and the providers that bid for it.

    Raises:
        pydantic.ValidationError: A field is out of range, or at odds with another.

    Example:
        >>> quick = Bidder(id="a", bid=0.1, duration={"kind": "exponential", "rate": 2})
        >>> Market(value=4, deadline=30, delay_cost=0.5, providers=[quick]).hire_cap
        1
    """

    value: NonNegative
    """What a result by the deadline is worth, or one at time 0 if the value falls."""
    deadline: NonNegative
    """A later result is worth nothing. It is in the unit of the durations."""
    providers: Annotated[Sequence[Bidder], Field(max_length=MAX_PROVIDERS), AfterValidator(tuple)]
    budget: NonNegative | None = None
    """No run spends more. In an auction it acts as `hire_cap`. `posted` adds up the prices."""
    max_hires: Annotated[int, Field(strict=True, ge=0)] | None = None
    """The most providers that a plan may hold."""
    classes: (
        Annotated[
            Sequence[NonNegative],
            Field(min_length=1, max_length=MAX_CLASSES),
            AfterValidator(tuple),
        ]
        | None
    ) = None
    """The weights of the task classes. Within a class, providers' durations are independent."""
    delay_cost: NonNegative | None = None
    """The value that is lost for each unit of time without a result, down to 0."""
    value_curve: (
        Annotated[
            tuple[tuple[Real, Real], ...],
            Field(max_length=MAX_CURVE_POINTS),
            AfterValidator(check_value_curve),
        ]
        | None
    ) = None
    """Pairs of a time and the share of `value` that a result then has.

    The share is 1 at time 0, linear between the points, and level after the last.
    """

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.delay_cost and self.value_curve:
            raise ValueError("give delay_cost or value_curve, not both")
        classes = self.classes or (1.0,)
        if not sum(classes):
            raise ValueError("at least one weight in classes must be above 0")
        if len(classes) * len(self.providers) > MAX_DURATIONS:
            raise ValueError(f"providers times classes must be at most {MAX_DURATIONS:,}")
        seen = set()
        for position, bidder in enumerate(self.providers):
            if bidder.id in seen:
                raise BidderError(position, "id", "another provider has the same id")
            seen.add(bidder.id)
            if isinstance(bidder.duration, tuple) and len(bidder.duration) != len(classes):
                raise BidderError(
                    position,
                    "duration",
                    f"there are {len(bidder.duration)} durations, so the market's classes "
                    f"must hold as many weights, not {len(self.classes or ())}",
                )
        return self

    def worth(self) -> ValueShares | None:
        """How the value falls with time, or None if it is level until the deadline."""
        if self.delay_cost and self.value:
            return falling([(self.value / self.delay_cost, 0.0)], self.deadline)
        return falling(self.value_curve, self.deadline) if self.value_curve else None

    @property
    def highest_price(self) -> float:
        """The top of the widest cost prior."""
        priors = (each.cost_prior for each in self.providers if not each.running)
        return max((prior.high for prior in priors if prior), default=0.0)

    @property
    def hire_cap(self) -> int:
        """The most hires a plan may hold. It ignores bids, which keeps the auction truthful."""
        cap = len(self.providers)
        if self.max_hires is not None:
            cap = min(cap, self.max_hires)
        if self.budget is not None and (dearest := self.highest_price):
            # As decimals, so that a budget of 0.3 pays for three hires at 0.1.
            cap = min(cap, Fraction(str(self.budget)) // Fraction(str(dearest)))
        return cap


class BidderError(ValueError):
    """A provider's field is at odds with the rest of the market."""

    def __init__(self, position: int, field: str, reason: str) -> None:
        super().__init__(f"providers[{position}].{field}: {reason}")
        self.position, self.field, self.reason = position, field, reason
