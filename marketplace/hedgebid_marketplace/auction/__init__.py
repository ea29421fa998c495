"""The weighted gradual procurement auction of Farhadi, Chli and Jennings, as pure mathematics."""

from .auditing import Audit, audit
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
from .mechanisms import solve
from .planners.base import OutOfReach
from .priors import BetaPrior, CostPrior, EmpiricalPrior, LognormalPrior, NormalPrior, UniformPrior
from .scoring import Score, score
from .solution import PlannedHire, Solution
from .warming import warm_up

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
