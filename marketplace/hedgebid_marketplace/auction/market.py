"""One auction's input. A market file holds the same fields."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from .durations import Duration
from .fields import Model, NonNegative
from .priors import CostPrior

MAX_PROVIDERS = 10_000
MAX_CLASSES = 1_000
MAX_DURATIONS = 100_000
"""The limit on providers times classes."""


def _shape(duration: object) -> str:
    return "per class" if isinstance(duration, list | tuple) else "shared"


class Bidder(Model):
    id: Annotated[str, Field(min_length=1, max_length=256)]
    bid: NonNegative
    cost_prior: CostPrior
    duration: Annotated[
        Annotated[Duration, Tag("shared")]
        | Annotated[Sequence[Duration], AfterValidator(tuple), Tag("per class")],
        Discriminator(_shape),
    ]
    """One duration, or one for each of the market's classes."""


class Market(Model):
    value: NonNegative
    """What a result by the deadline is worth."""
    deadline: NonNegative
    providers: Annotated[Sequence[Bidder], Field(max_length=MAX_PROVIDERS), AfterValidator(tuple)]
    budget: NonNegative | None = None
    """No run spends more. It acts as a cap on hires: see `hire_cap`."""
    max_hires: Annotated[int, Field(strict=True, ge=0)] | None = None
    classes: (
        Annotated[
            Sequence[NonNegative],
            Field(min_length=1, max_length=MAX_CLASSES),
            AfterValidator(tuple),
        ]
        | None
    ) = None
    """The weights of the task classes. Within a class, providers' durations are independent."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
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

    @property
    def hire_cap(self) -> int:
        """The most hires a plan may hold. It ignores bids, which keeps the auction truthful."""
        cap = len(self.providers)
        if self.max_hires is not None:
            cap = min(cap, self.max_hires)
        if self.budget is not None and cap:
            dearest = max(bidder.cost_prior.high for bidder in self.providers)
            if dearest:
                # As decimals, so that a budget of 0.3 pays for three hires at 0.1.
                cap = min(cap, Fraction(str(self.budget)) // Fraction(str(dearest)))
        return cap


class BidderError(ValueError):
    """A provider's field is at odds with the rest of the market."""

    def __init__(self, position: int, field: str, reason: str) -> None:
        super().__init__(f"providers[{position}].{field}: {reason}")
        self.position, self.field, self.reason = position, field, reason
