"""Seeded random markets, as they would stand in a file."""

import numpy as np

from hedgebid.auction import Market, solve

UNIT = {"kind": "uniform", "low": 0, "high": 1}
DURATIONS = (
    "exponential",
    "deterministic",
    "discrete",
    "empirical",
    "lognormal",
    "weibull",
    "gamma",
    "uniform",
    "mixture",
)
PRIORS = {
    "uniform": {"kind": "uniform", "low": 0.05, "high": 1.2},
    "beta": {"kind": "beta", "a": 2, "b": 3, "low": 0, "high": 1},
    "u-shaped": {"kind": "beta", "a": 0.5, "b": 0.4, "low": 0, "high": 1},
    "normal": {"kind": "normal", "mean": 0.4, "sigma": 0.2, "low": 0, "high": 1},
    "lognormal": {"kind": "lognormal", "median": 0.3, "sigma": 0.7, "low": 0, "high": 2},
    "two-humped": {
        "kind": "empirical",
        "samples": [0.1, 0.12, 0.15, 0.5, 0.52, 0.55, 0.6],
        "bandwidth": 0.07,
        "low": 0,
        "high": 1,
    },
}


def exponential(rate):
    return {"kind": "exponential", "rate": rate}


def fixed(time, never=0):
    return {"kind": "deterministic", "time": time, "never": never}


def provider(name, bid, duration, prior=UNIT):
    return {"id": name, "bid": bid, "cost_prior": prior, "duration": duration}


def market_of(*providers, value=4, deadline=1, **more):
    return {"value": value, "deadline": deadline, "providers": list(providers), **more}


NOT_MONOTONE = market_of(
    *(
        provider(f"p{k}", bid, exponential(rate))
        for k, (bid, rate) in enumerate(
            [(0.16, 0.08), (0.21, 0.15), (0.18, 0.25), (0.31, 0.4), (0.66, 0.61), (0.66, 0.73)]
        )
    ),
    deadline=3,
)
"""The counterexample in docs/auction.md."""


def solved(market, **options):
    return solve(Market.model_validate(market), **options)


def rents(market, solution):
    bids = {each["id"]: each["bid"] for each in market["providers"]}
    return dict.fromkeys(bids, 0.0) | {
        hire.provider: hire.hire_probability * (hire.payment - bids[hire.provider])
        for hire in solution.plan
    }


def with_bid(market, name, bid):
    providers = [
        each | {"bid": bid} if each["id"] == name else each for each in market["providers"]
    ]
    return market | {"providers": providers}


def duration_of(kind, rng, typical):
    shape, never = rng.uniform(0.7, 3), rng.uniform(0, 0.3)
    match kind:
        case "sure-exponential":
            return exponential(1 / typical)
        case "on-eighths":
            times = rng.integers(1, 10, 3) / 8
            shares = rng.dirichlet([1, 1, 1, 0.5])[:3]
            return {"kind": "discrete", "times": times.tolist(), "probabilities": shares.tolist()}
        case "exponential":
            fields = {"rate": 1 / typical}
        case "deterministic":
            fields = {"time": typical}
        case "discrete":
            fields = {"times": [typical / 2, typical * shape], "probabilities": [0.5, 0.4]}
        case "empirical":
            fields = {"samples": rng.lognormal(np.log(typical), 0.6, 25).tolist()}
        case "lognormal":
            fields = {"median": typical, "sigma": shape / 2}
        case "weibull" | "gamma":
            fields = {"shape": shape, "scale": typical / shape}
        case "uniform":
            fields = {"low": typical / 3, "high": typical * 2}
        case "mixture":
            parts = [duration_of(each, rng, typical) for each in ("gamma", "deterministic")]
            fields = {"weights": [shape, 1], "components": parts}
    return {"kind": kind, "never": never, **fields}


def random_market(seed, size, kinds=DURATIONS, priors=(UNIT,), classes=0, **more):
    """The deadline is 1, and dearer providers tend to be faster, so that plans have stages."""
    rng = np.random.default_rng(seed)
    providers = []
    for k in range(size):
        prior, kind = priors[rng.integers(len(priors))], kinds[rng.integers(len(kinds))]
        share = rng.uniform(0, 0.6)
        bid = prior["low"] + share * (min(prior["high"], 1) - prior["low"])
        typical = rng.uniform(0.6, 1.4) * (0.75 - share)
        slower = [duration_of(kind, rng, typical * rng.uniform(0.5, 3)) for _ in range(classes)]
        providers.append(provider(f"p{k}", bid, slower or duration_of(kind, rng, typical), prior))
    if classes:
        more["classes"] = rng.uniform(1, 3, classes).tolist()
    return market_of(*providers, value=(4, 10, 30)[seed % 3], **more)
