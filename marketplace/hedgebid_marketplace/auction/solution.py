"""One auction's result."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class PlannedHire:
    """One provider's part in a plan."""

    provider: str
    start: float
    """The provider is hired at this time unless a result has arrived."""
    hire_probability: float
    """The chance that no result has arrived by `start`."""
    payment: float
    """Owed if it is hired, win or lose. NaN if payments were not asked for."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    """A plan, with its payments and the figures that it leads to."""

    plan: tuple[PlannedHire, ...]
    """In order of start."""
    success_probability: float
    """The chance of a result by the deadline."""
    virtual_surplus: float
    """The result's expected value − Σ virtual cost × hire probability."""
    expected_spend: float
    """Σ payment × hire probability."""
    expected_revenue: float
    """The result's expected value − expected spend. A level value gives value × success."""
    optimal: bool
    """Whether the plan is proven to be the best that the mechanism allows."""
    truthful: bool
    """False where the method gives providers a reason to lie, however well it searches."""
