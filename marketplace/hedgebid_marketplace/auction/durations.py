"""How long a provider takes. A failure is a result that never comes."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from .fields import Floats, Model, NonNegative, Positive, Share

# Probabilities that were rounded for a file may add up to slightly more than 1.
_ROUNDING = 1e-6


class BaseDuration(Model):
    """The time from a hire to its result. A subclass gives the survival of runs that finish."""

    never: Share = 0.0
    """The share of runs that never finish. The other fields describe the remaining runs."""

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no result by each time. A result at exactly that time counts."""
        running = self._survival(np.asarray(times, dtype=np.float64))
        return self.never + (1 - self.never) * running if self.never else running

    def jumps(self) -> Floats | None:
        """The sorted times at which a result can arrive, or None if they are not countable."""
        return None

    def is_smooth(self) -> bool:
        """Whether the survival has no jumps at all."""
        return self.jumps() is None

    @abstractmethod
    def _survival(self, times: Floats) -> Floats: ...


class Exponential(BaseDuration):
    """A result is equally likely at every moment: `rate` of them in a unit of time."""

    kind: Literal["exponential"] = "exponential"
    rate: Positive

    def _survival(self, times: Floats) -> Floats:
        return np.exp(-self.rate * np.maximum(times, 0))


class Lognormal(BaseDuration):
    """The logarithm of the time is normal, with the deviation `sigma`."""

    kind: Literal["lognormal"] = "lognormal"
    median: Positive
    sigma: Positive

    def _survival(self, times: Floats) -> Floats:
        from scipy import special

        logs = np.log(np.maximum(times / self.median, 1e-300))
        return np.asarray(special.ndtr(logs / -self.sigma))


class Weibull(BaseDuration):
    """A Weibull distribution. A `shape` below 1 gives a heavy tail."""

    kind: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive

    def _survival(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((np.maximum(times, 0) / self.scale) ** self.shape))


class Gamma(BaseDuration):
    """A gamma distribution, with the mean `shape` × `scale`."""

    kind: Literal["gamma"] = "gamma"
    shape: Positive
    scale: Positive

    def _survival(self, times: Floats) -> Floats:
        from scipy import special

        return np.asarray(special.gammaincc(self.shape, np.maximum(times, 0) / self.scale))


class Uniform(BaseDuration):
    """Every time from `low` to `high` is equally likely."""

    kind: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            raise ValueError("high must be above low; for a fixed time use kind 'deterministic'")
        return self

    def _survival(self, times: Floats) -> Floats:
        return np.clip((self.high - times) / (self.high - self.low), 0, 1)


@dataclass(frozen=True)
class _Staircase:
    times: Floats
    levels: Floats
    """Survival before the first time, and from each time on."""


class _Stepwise(BaseDuration):
    # A slot, unlike a cached property, stays out of comparisons, copies and pickles.
    __slots__ = ("_built",)

    @abstractmethod
    def _build(self) -> _Staircase: ...

    def _staircase(self) -> _Staircase:
        try:
            staircase: _Staircase = object.__getattribute__(self, "_built")
        except AttributeError:
            staircase = self._build()
            object.__setattr__(self, "_built", staircase)
        return staircase

    def jumps(self) -> Floats:
        return self._staircase().times

    def _survival(self, times: Floats) -> Floats:
        staircase = self._staircase()
        return staircase.levels[staircase.times.searchsorted(times, side="right")]


class Deterministic(_Stepwise):
    """Every run that finishes takes exactly `time`."""

    kind: Literal["deterministic"] = "deterministic"
    time: NonNegative

    def _build(self) -> _Staircase:
        return _Staircase(np.array([self.time]), np.array([1.0, 0.0]))


class Discrete(_Stepwise):
    """Whatever `probabilities` leave short of 1 never finishes, on top of `never`."""

    kind: Literal["discrete"] = "discrete"
    times: tuple[NonNegative, ...]
    probabilities: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.times) != len(self.probabilities):
            raise ValueError(
                f"there are {len(self.times)} times but {len(self.probabilities)} probabilities"
            )
        if (total := sum(self.probabilities)) > 1 + _ROUNDING:
            raise ValueError(f"probabilities add up to {total:g}, which is more than 1")
        return self

    def _build(self) -> _Staircase:
        count = len(self.times)
        times = np.fromiter(self.times, np.float64, count)
        order = times.argsort(kind="stable")
        levels = np.ones(count + 1)
        levels[1:] -= np.fromiter(self.probabilities, np.float64, count)[order].cumsum()
        levels[levels < 1e-14] = 0
        return _Staircase(times[order], levels)


class Empirical(_Stepwise):
    """Every sample is equally likely."""

    kind: Literal["empirical"] = "empirical"
    samples: Annotated[tuple[NonNegative, ...], Field(min_length=1)]

    def _build(self) -> _Staircase:
        count = len(self.samples)
        return _Staircase(np.sort(self.samples), np.arange(count, -1, -1) / count)


class Mixture(BaseDuration):
    """One of `components`, drawn in proportion to `weights`, apart from other providers."""

    kind: Literal["mixture"] = "mixture"
    weights: tuple[NonNegative, ...]
    components: tuple["Duration", ...]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.weights) != len(self.components):
            raise ValueError(
                f"there are {len(self.components)} components but {len(self.weights)} weights"
            )
        if not sum(self.weights):
            raise ValueError("at least one weight must be above 0")
        return self

    def jumps(self) -> Floats | None:
        parts = [part for each in self.components if (part := each.jumps()) is not None]
        return np.unique(np.concatenate(parts)) if len(parts) == len(self.components) else None

    def is_smooth(self) -> bool:
        return all(each.is_smooth() for each in self.components)

    def _survival(self, times: Floats) -> Floats:
        total = np.zeros_like(times)
        for weight, component in zip(self.weights, self.components, strict=True):
            total += weight * component.survival(times)
        return total / sum(self.weights)


class ScipyDuration(BaseDuration):
    """A frozen scipy distribution. It has no form in a market file."""

    distribution: Any

    @model_validator(mode="after")
    def _has_a_survival_function(self) -> Self:
        try:
            probe = self._survival(np.array(1.0))
        except (AttributeError, TypeError):
            probe = np.array(np.nan)
        if probe.shape or np.isnan(probe):
            raise ValueError("expected one frozen scipy distribution with valid parameters")
        return self

    def _survival(self, times: Floats) -> Floats:
        function = getattr(self.distribution, "sf", None) or self.distribution.ccdf
        return np.asarray(function(times), dtype=np.float64)


def _admit_scipy(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, BaseDuration):
        return value
    if hasattr(value, "sf") or hasattr(value, "ccdf"):
        return ScipyDuration(distribution=value)
    return validate(value)


Duration = Annotated[
    Exponential
    | Deterministic
    | Discrete
    | Empirical
    | Lognormal
    | Weibull
    | Gamma
    | Uniform
    | Mixture,
    Field(discriminator="kind"),
    WrapValidator(_admit_scipy),
]

Mixture.model_rebuild()
