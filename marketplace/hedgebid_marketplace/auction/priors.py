"""What the consumer believes about a provider's cost before it bids."""

from abc import abstractmethod
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from .fields import Floats, Model, NonNegative, Positive, Real
from .ironing import Flat, VirtualCosts, iron

_CURVE_POINTS = 2049
# Where the density vanishes the virtual cost is infinite. This multiple of `high` stands in.
_PROHIBITIVE = 1e15


class BasePrior(Model):
    """A distribution of costs from `low` to `high`. A bid above `high` is left out."""

    low: NonNegative = 0.0
    """The least possible cost. A lower bid counts as this."""
    high: NonNegative
    """The greatest possible cost, and so the most that a hire is paid."""

    @abstractmethod
    def virtual_cost(self, bid: float) -> float:
        """bid + F(bid) / f(bid), ironed so that it never falls, for a bid in [low, high]."""

    @abstractmethod
    def bid_at(self, virtual_cost: float) -> float:
        """The inverse of `virtual_cost`, kept within [low, high]."""

    def flats(self) -> tuple[Flat, ...]:
        """The ranges of bids that ironing treats alike."""
        return ()

    def capped(self, high: float) -> "Self | UniformPrior":
        """The same distribution, given that the cost is at most `high`."""
        if high < self.low:
            raise ValueError(f"a price limit of {high:g} is below the lowest cost, {self.low:g}")
        if high >= self.high:
            return self
        return UniformPrior(low=high, high=high) if high == self.low else self._cut_at(high)

    def _cut_at(self, high: float) -> Self:
        return self.model_copy(update={"high": float(high)})


class UniformPrior(BasePrior):
    """Every cost from `low` to `high` is equally likely."""

    kind: Literal["uniform"] = "uniform"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise ValueError("high must not be below low")
        return self

    def virtual_cost(self, bid: float) -> float:
        return 2 * bid - self.low

    def bid_at(self, virtual_cost: float) -> float:
        return min(max((virtual_cost + self.low) / 2, self.low), self.high)


class _CurvedPrior(BasePrior):
    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            raise ValueError("high must be above low")
        return self

    @abstractmethod
    def _logs(self, bids: Floats) -> tuple[Floats, Floats]:
        """log F and log f, up to one constant added to both."""

    def _unironed(self, bids: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            log_cumulative, log_density = self._logs(bids)
            markup = np.where(log_cumulative > -np.inf, np.exp(log_cumulative - log_density), 0)
        return np.fmin(bids + markup, _PROHIBITIVE * self.high), log_cumulative

    def virtual_cost(self, bid: float) -> float:
        curve = _curve(self)
        if curve.is_ironed:
            return float(np.interp(bid, curve.bids, curve.virtual_costs))
        return float(self._unironed(np.array([bid]))[0][0])

    def bid_at(self, virtual_cost: float) -> float:
        curve = _curve(self)
        return float(np.interp(virtual_cost, curve.virtual_costs, curve.bids))

    def flats(self) -> tuple[Flat, ...]:
        return _curve(self).flats


@lru_cache(maxsize=1024)
@np.errstate(invalid="ignore")  # Far in a tail, F is 0 over the whole range.
def _curve(prior: _CurvedPrior) -> VirtualCosts:
    bids = np.linspace(prior.low, prior.high, _CURVE_POINTS)
    virtual_costs, log_cumulative = prior._unironed(bids)
    # A prior may sit in a sliver of its range, so the part where it matters gets as many points.
    share = np.exp(log_cumulative - log_cumulative[-1])
    first = max(int((share > 1e-9).argmax()) - 1, 0)
    last = min(int((virtual_costs < 1e6 * prior.high).sum()), _CURVE_POINTS - 1)
    if 0 < last - first < _CURVE_POINTS // 4:
        inner = np.linspace(bids[first], bids[last], _CURVE_POINTS)
        bids = np.concatenate([bids[:first], inner, bids[last + 1 :]])
        virtual_costs, log_cumulative = prior._unironed(bids)
    return iron(bids, virtual_costs, np.exp(log_cumulative - log_cumulative[-1]))


class BetaPrior(_CurvedPrior):
    """A beta distribution stretched over [low, high]."""

    kind: Literal["beta"] = "beta"
    a: Annotated[Positive, Field(le=1000)]
    b: Annotated[Positive, Field(le=1000)]
    uncapped_high: Positive | None = None
    """If set, the distribution is stretched to this point and then cut off at `high`."""

    @model_validator(mode="after")
    def _cap_is_inside(self) -> Self:
        if self.uncapped_high is not None and self.uncapped_high < self.high:
            raise ValueError("uncapped_high must not be below high")
        return self

    def _cut_at(self, high: float) -> Self:
        top = self.uncapped_high or self.high
        return self.model_copy(update={"high": float(high), "uncapped_high": top})

    def _logs(self, bids: Floats) -> tuple[Floats, Floats]:
        from scipy import special

        width = (self.uncapped_high or self.high) - self.low
        x = (bids - self.low) / width
        log_density = special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x)
        log_density -= special.betaln(self.a, self.b)
        cumulative = special.betainc(self.a, self.b, x)
        # Far down the left tail F underflows, and the first term of its series takes over.
        tail = np.where(x > 0, log_density + np.log(x * (1 - x) / self.a), -np.inf)
        return np.where(cumulative > 1e-290, np.log(cumulative), tail), log_density - np.log(width)


def _log_normal_mass(start: float, ends: Floats) -> Floats:
    """log(Φ(end) − Φ(start)), accurate in both tails."""
    from scipy import special

    if start > 0:
        larger, smaller = special.log_ndtr(-start), special.log_ndtr(-ends)
    else:
        larger, smaller = special.log_ndtr(ends), special.log_ndtr(start)
    return np.where(ends > start, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def _log_normal_density(z: Floats, width: Floats | float) -> Floats:
    return np.asarray(-z * z / 2 - np.log(width * np.sqrt(2 * np.pi)))


class NormalPrior(_CurvedPrior):
    """A normal distribution cut off at `low` and `high`."""

    kind: Literal["normal"] = "normal"
    mean: Real
    sigma: Positive

    def _logs(self, bids: Floats) -> tuple[Floats, Floats]:
        z = (bids - self.mean) / self.sigma
        start = (self.low - self.mean) / self.sigma
        return _log_normal_mass(start, z), _log_normal_density(z, self.sigma)


class LognormalPrior(_CurvedPrior):
    """A lognormal distribution cut off at `low` and `high`."""

    kind: Literal["lognormal"] = "lognormal"
    median: Positive
    sigma: Positive

    def _logs(self, bids: Floats) -> tuple[Floats, Floats]:
        z = np.log(bids / self.median) / self.sigma
        start = np.log(self.low / self.median) / self.sigma
        return _log_normal_mass(start, z), _log_normal_density(z, self.sigma * bids)


class EmpiricalPrior(_CurvedPrior):
    """Past costs, smoothed by a Gaussian kernel and cut off at `low` and `high`."""

    kind: Literal["empirical"] = "empirical"
    samples: Annotated[tuple[NonNegative, ...], Field(min_length=1)]
    bandwidth: Positive | None = None
    """The kernel's width. By default Scott's rule, and at least 2% of the range."""

    def _width(self) -> float:
        scott = 1.06 * float(np.std(self.samples)) * len(self.samples) ** -0.2
        return self.bandwidth or max(float(scott), 0.02 * (self.high - self.low))

    def _cut_at(self, high: float) -> Self:
        return self.model_copy(update={"high": float(high), "bandwidth": self._width()})

    def _logs(self, bids: Floats) -> tuple[Floats, Floats]:
        width = self._width()
        centres = np.array(self.samples)
        if len(centres) > 256:
            centres = np.quantile(centres, (np.arange(256) + 0.5) / 256)
        z = (bids - centres[:, None]) / width
        masses = [
            _log_normal_mass((self.low - centre) / width, row)
            for centre, row in zip(centres, z, strict=True)
        ]
        return np.logaddexp.reduce(masses), np.logaddexp.reduce(_log_normal_density(z, width))

    def virtual_cost(self, bid: float) -> float:
        curve = _curve(self)
        return float(np.interp(bid, curve.bids, curve.virtual_costs))


CostPrior = Annotated[
    UniformPrior | BetaPrior | NormalPrior | LognormalPrior | EmpiricalPrior,
    Field(discriminator="kind"),
]
