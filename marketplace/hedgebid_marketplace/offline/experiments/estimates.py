"""Means and gains, with 95% confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval. It prints as `1.250 ± 0.030`."""

    value: float
    error: float
    """Half the width of the 95% confidence interval."""

    def __format__(self, spec: str) -> str:
        spec = spec or ".3f"
        if math.isnan(self.value):
            return "undefined"
        return f"{self.value:{spec}} ± {self.error:{spec.lstrip('+')}}"

    def __str__(self) -> str:
        return format(self)


def mean(samples: Floats) -> Estimate:
    """The mean of independent samples, with Student's interval."""
    quantile = special.stdtrit(len(samples) - 1, 0.975)
    return Estimate(float(samples.mean()), float(quantile * _standard_error(samples)))


def ratio(samples: Floats, baseline: Floats) -> Estimate:
    """The ratio of the means of paired samples, with its interval by the delta method."""
    scale = float(baseline.mean())
    if scale <= 0:
        return Estimate(math.nan, math.nan)
    value = float(samples.mean()) / scale
    return Estimate(value, mean(samples - value * baseline).error / scale)


def gain(samples: Floats, baseline: Floats) -> Estimate:
    """By how many percent the mean exceeds the baseline's."""
    times = ratio(samples, baseline)
    return Estimate(100 * (times.value - 1), 100 * times.error)


def p_value(samples: Floats, baseline: Floats) -> float:
    """Of the two-sided paired t-test."""
    differences = samples - baseline
    # Two methods that make the same plans may still differ by rounding.
    if np.abs(differences).max() < 1e-9:
        return 1.0
    error = _standard_error(differences)
    if not error:
        return 0.0
    return float(2 * special.stdtr(len(samples) - 1, -abs(differences.mean()) / error))


def _standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1)) / math.sqrt(len(samples))
