"""Seeded random markets for the solver's benchmarks."""

import numpy as np

from hedgebid import auction
from hedgebid_marketplace.learning.durations import Curve

SETTINGS = ((10, 3), (4, 3), (10, 1), (4, 1))
"""The paper's values and deadlines."""
PRIOR = auction.UniformPrior(low=0, high=1)
CURVED_PRIOR = auction.BetaPrior(a=2, b=2, low=0, high=1)
_KNOTS = np.append(0, np.geomspace(1e-3, 3, 96))


def exponential(rng, speed):
    return auction.Exponential(rate=speed)


def lognormal(rng, speed):
    return auction.Lognormal(
        median=0.4 / speed, sigma=rng.uniform(0.2, 1.2), never=rng.uniform(0, 0.2)
    )


def smooth(rng, speed):
    shape, never = rng.uniform(0.7, 4), rng.uniform(0, 0.2)
    return [
        auction.Weibull(shape=shape, scale=0.5 / speed, never=never),
        auction.Gamma(shape=shape, scale=0.5 / speed / shape, never=never),
        auction.Uniform(low=0.1 / speed, high=0.9 / speed, never=never),
        auction.Mixture(
            weights=[1, shape], components=[lognormal(rng, 3 * speed), lognormal(rng, speed / 2)]
        ),
    ][rng.integers(4)]


def empirical(rng, speed):
    samples = rng.lognormal(np.log(0.4 / speed), rng.uniform(0.2, 1.2), rng.integers(30, 200))
    return auction.Empirical(samples=samples.tolist(), never=rng.uniform(0, 0.2))


def discrete(rng, speed):
    count = rng.integers(1, 5)
    times = np.ceil(rng.lognormal(np.log(0.4 / speed), 0.8, count) * 8) / 8
    shares = rng.dirichlet(np.ones(count)) * rng.uniform(0.6, 1)
    return auction.Discrete(times=times.tolist(), probabilities=shares.tolist())


def scattered(rng, speed):
    """Discrete, at times that share no step."""
    count = rng.integers(1, 5)
    times = rng.lognormal(np.log(0.4 / speed), 0.8, count)
    shares = rng.dirichlet(np.ones(count)) * rng.uniform(0.6, 1)
    return auction.Discrete(times=times.tolist(), probabilities=shares.tolist())


def learned(rng, speed):
    """The form in which a live auctioneer holds what it has seen."""
    return Curve(times=_KNOTS, levels=lognormal(rng, speed).survival(_KNOTS))


def three_classes(rng, speed):
    return [learned(rng, speed * factor) for factor in (2, 1, 0.5)]


NOT_EXPONENTIAL = (lognormal, smooth, empirical, discrete, scattered)
TIMED = (exponential, empirical, lognormal, learned, three_classes)


def random_market(seed, size, duration, prior=PRIOR):
    """Costs and speeds from U[0, 1]. In half the markets, as in the paper, dearer is faster."""
    rng = np.random.default_rng(seed)
    costs, speeds = rng.uniform(size=size), rng.uniform(0.01, 1, size)
    if seed // 4 % 2 == 0:
        costs, speeds = np.sort(costs), np.sort(speeds)
    value, deadline = SETTINGS[seed % 4]
    providers = [
        auction.Bidder(id=f"p{k}", bid=cost, cost_prior=prior, duration=duration(rng, speed))
        for k, (cost, speed) in enumerate(zip(costs, speeds, strict=True))
    ]
    classes = (1, 1, 1) if duration is three_classes else None
    return auction.Market(value=value, deadline=deadline, providers=providers, classes=classes)


def undominated(size):
    """The worst case for `exact`: all are cheap, and the dearer is always the faster."""
    providers = [
        auction.Bidder(
            id=f"p{k}", bid=rate / 100, cost_prior=PRIOR, duration=auction.Exponential(rate=rate)
        )
        for k, rate in enumerate(np.linspace(0.1, 1, size))
    ]
    return auction.Market(value=100, deadline=1, providers=providers)


def hard(seed, deadline):
    """A market file whose 100 providers are all worth planning: half of their runs never end."""
    rng = np.random.default_rng(seed)
    providers = [
        {
            "id": f"p{k}",
            "bid": rng.uniform(0.05, 1),
            "cost_prior": PRIOR.model_dump(include={"kind", "low", "high"}),
            "duration": {"kind": "lognormal", "median": median, "sigma": 1.5, "never": 0.5},
        }
        for k, median in enumerate(rng.uniform(0.5, 2, 100).tolist())
    ]
    return {"value": 1000, "deadline": deadline, "providers": providers}


def barely_learned(seed):
    """Three or four providers, whose curves come from 20 runs each and so are bumpy."""
    rng, knots = np.random.default_rng(seed), np.append(0, np.geomspace(0.04, 4, 60))
    providers = []
    for k in range(3 + seed % 2):
        runs = rng.uniform(0.5, 1.5) * rng.lognormal(0, 0.5, 20)
        levels = 0.05 + 0.95 * (runs[:, None] > knots).mean(axis=0)
        providers.append(
            auction.Bidder(
                id=f"p{k}",
                bid=rng.uniform(0.1, 0.5),
                cost_prior=PRIOR,
                duration=Curve(times=knots, levels=levels),
            )
        )
    return auction.Market(value=20, deadline=4, providers=providers)
