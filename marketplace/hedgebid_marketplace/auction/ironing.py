"""Virtual cost as a curve that never falls, for priors with no closed-form inverse."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .fields import Floats


class Flat(NamedTuple):
    """Bids from `first` to `last` all have the virtual cost `level`."""

    first: float
    last: float
    level: float


@dataclass(frozen=True)
class VirtualCosts:
    """A prior's ironed virtual cost at each of many bids."""

    bids: Floats
    virtual_costs: Floats
    flats: tuple[Flat, ...]
    is_ironed: bool = False
    """True even with no flats, if the cost fell within a single cell."""


def iron(bids: Floats, virtual_costs: Floats, cumulative: Floats) -> VirtualCosts:
    """Replace each stretch where the virtual cost falls by its mean under the prior (Myerson)."""
    if (np.diff(virtual_costs) >= 0).all():
        return VirtualCosts(bids, virtual_costs, ())
    from scipy.optimize import isotonic_regression

    # Over a cell, the mean virtual cost is the slope of bid × F against F. Unlike a value at a
    # point, that stays right where the density is nearly zero.
    mass = np.maximum(np.diff(cumulative), 1e-15 * cumulative[1:] + 1e-300)
    means = bids[1:] + cumulative[:-1] * np.diff(bids) / mass
    fit = isotonic_regression(means, weights=mass)
    ironed = np.concatenate([bids[:1], (fit.x[:-1] + fit.x[1:]) / 2, fit.x[-1:]])
    flats: list[Flat] = []
    for first, last in zip(fit.blocks[:-1], fit.blocks[1:], strict=True):
        if last - first > 1:
            first += bool(flats and flats[-1].last == bids[first])
            ironed[first : last + 1] = fit.x[first]
            flats.append(Flat(float(bids[first]), float(bids[last]), float(fit.x[first])))
    return VirtualCosts(bids, ironed, tuple(flats), is_ironed=True)
