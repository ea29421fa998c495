"""The auction as a library, with no broker: describe a `Market`, and `solve` it.

There is one class for each kind of duration and cost prior in a market file, with the same
fields. A duration may also be a frozen scipy distribution. See docs/solver.md.
"""

from hedgebid_marketplace.auction import (
    Audit,
    BetaPrior,
    Bidder,
    Deterministic,
    Discrete,
    Empirical,
    EmpiricalPrior,
    Exponential,
    Gamma,
    Lognormal,
    LognormalPrior,
    Market,
    Mixture,
    NormalPrior,
    OutOfReach,
    PlannedHire,
    Solution,
    Uniform,
    UniformPrior,
    Weibull,
    audit,
    solve,
    warm_up,
)

__all__ = [
    "Audit",
    "BetaPrior",
    "Bidder",
    "Deterministic",
    "Discrete",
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
    "Solution",
    "Uniform",
    "UniformPrior",
    "Weibull",
    "audit",
    "solve",
    "warm_up",
]
