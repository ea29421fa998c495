"""The weighted gradual procurement auction of Farhadi, Chli and Jennings, as pure mathematics."""

import importlib
from typing import TYPE_CHECKING

from .durations import (
    Deterministic,
    Discrete,
    Duration,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Mixture,
    ScipyDuration,
    Uniform,
    Weibull,
)
from .market import Bidder, Market
from .priors import BetaPrior, CostPrior, EmpiricalPrior, LognormalPrior, NormalPrior, UniformPrior
from .scoring import Score, score
from .solution import PlannedHire, Solution

if TYPE_CHECKING:
    from .auditing import Audit, audit
    from .mechanisms import solve
    from .planners.base import OutOfReach
    from .warming import warm_up
else:
    # These need numba, which is slow to import. Settings and files need only the models.
    _HOMES = {
        "Audit": "auditing",
        "audit": "auditing",
        "solve": "mechanisms",
        "OutOfReach": "planners.base",
        "warm_up": "warming",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


__all__ = [
    "Audit",
    "BetaPrior",
    "Bidder",
    "CostPrior",
    "Deterministic",
    "Discrete",
    "Duration",
    "Empirical",
    "EmpiricalPrior",
    "Exponential",
    "Gamma",
    "Lognormal",
    "LognormalPrior",
    "Market",
    "Mixture",
    "NormalPrior",
    "OutOfReach",
    "PlannedHire",
    "ScipyDuration",
    "Score",
    "Solution",
    "Uniform",
    "UniformPrior",
    "Weibull",
    "audit",
    "score",
    "solve",
    "warm_up",
]
