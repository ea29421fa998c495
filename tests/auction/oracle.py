"""The model worked out again, slowly and from market files, with none of the solver's code."""

import itertools
import math

import numpy as np
from scipy import optimize, stats

INSTANT = 1e-11


def distribution(duration):
    match duration:
        case {"kind": "exponential", "rate": rate}:
            return stats.expon(scale=1 / rate)
        case {"kind": "lognormal", "median": median, "sigma": sigma}:
            return stats.lognorm(sigma, scale=median)
        case {"kind": "weibull", "shape": shape, "scale": scale}:
            return stats.weibull_min(shape, scale=scale)
        case {"kind": "gamma", "shape": shape, "scale": scale}:
            return stats.gamma(shape, scale=scale)
        case {"kind": "uniform", "low": low, "high": high}:
            return stats.uniform(low, high - low)


def outcomes(duration):
    """The times and probabilities of a stepwise duration, before its share that never finishes."""
    match duration:
        case {"kind": "deterministic", "time": time}:
            return [time], [1.0]
        case {"kind": "discrete", "times": times, "probabilities": probabilities}:
            return times, probabilities
        case {"kind": "empirical", "samples": samples}:
            return samples, [1 / len(samples)] * len(samples)


def draw(duration, rng, count):
    if duration["kind"] == "mixture":
        weights = np.array(duration["weights"]) / sum(duration["weights"])
        drawn = [draw(component, rng, count) for component in duration["components"]]
        times = np.choose(rng.choice(len(weights), count, p=weights), drawn)
    elif stepwise := outcomes(duration):
        values, shares = stepwise
        times = rng.choice([*values, math.inf], count, p=[*shares, max(1 - sum(shares), 0)])
    else:
        times = distribution(duration).rvs(count, random_state=rng)
    return np.where(rng.random(count) < duration.get("never", 0), math.inf, times)


def per_class(market, provider):
    each = provider["duration"]
    return each if isinstance(each, list) else [each] * len(market.get("classes", [1]))


def class_weights(market):
    weights = np.array(market.get("classes", [1.0]))
    return weights / weights.sum()


def simulate(market, plan, runs, seed):
    """Follow a plan on random tasks: whether each succeeded, and which hires it made."""
    rng = np.random.default_rng(seed)
    weights = class_weights(market)
    classes = rng.choice(len(weights), runs, p=weights)
    providers = {provider["id"]: provider for provider in market["providers"]}
    first_result, hired = np.full(runs, math.inf), []
    slack = INSTANT * market["deadline"]
    for start, together in itertools.groupby(plan, lambda hire: hire.start):
        waiting = first_result > start + slack
        for hire in together:
            drawn = [draw(each, rng, runs) for each in per_class(market, providers[hire.provider])]
            result = np.where(waiting, start + np.choose(classes, drawn), math.inf)
            first_result = np.minimum(first_result, result)
            hired.append(waiting)
    return first_result <= market["deadline"] + slack, np.array(hired).reshape(-1, runs)


def best_on_lattice(market, costs, steps):
    """The best virtual surplus of stepwise durations, over every plan on `steps` even steps."""
    deadline, providers = market["deadline"], market["providers"]
    slots = np.append(np.arange(steps) * deadline / steps, math.inf)
    starts = np.array(list(itertools.product(slots, repeat=len(providers))))
    starts = starts[np.isfinite(starts).sum(axis=1) <= market.get("max_hires", len(providers))]
    moments = np.column_stack([np.minimum(starts, deadline), np.full(len(starts), deadline)])
    surplus = np.zeros(len(starts))
    for z, weight in enumerate(class_weights(market)):
        waiting = np.ones(moments.shape)
        for k, provider in enumerate(providers):
            duration = per_class(market, provider)[z]
            lags = moments - starts[:, [k]]
            done = sum(
                share * (lags >= time - INSTANT * deadline)
                for time, share in zip(*outcomes(duration), strict=True)
            )
            waiting *= 1 - (1 - duration.get("never", 0)) * done * (lags > 0)
        spend = (waiting[:, :-1] * np.isfinite(starts)) @ costs
        surplus += weight * (market["value"] * (1 - waiting[:, -1]) - spend)
    return surplus.max()


def best_over_orders(market, costs):
    """The best virtual surplus of exponential durations: a nonlinear program for every order."""
    value, deadline = market["value"], market["deadline"]
    rates = np.array([each["duration"]["rate"] * deadline for each in market["providers"]])

    def loss(waits, order):
        waiting = np.exp(-np.cumsum(np.cumsum(rates[order]) * waits))
        return costs[order[0]] + waiting @ np.append(costs[order[1:]], value)

    least = value
    for size in range(1, market.get("max_hires", len(rates)) + 1):
        for order in itertools.permutations(range(len(rates)), size):
            found = optimize.minimize(
                loss,
                np.full(size, 1 / size),
                args=(list(order),),
                method="SLSQP",
                bounds=[(0, 1)] * size,
                constraints={"type": "eq", "fun": lambda waits: waits.sum() - 1},
                tol=1e-13,
            )
            least = min(least, loss(found.x / found.x.sum(), list(order)))
    return value - least


def area_under(function, low, high, tolerance):
    """Bounds on the integral of a function that never rises, at most `tolerance` apart."""
    points = {low: function(low), high: function(high)}
    while True:
        xs = np.array(sorted(points))
        ys = np.array([points[x] for x in xs])
        doubts = np.diff(xs) * -np.diff(ys)
        if doubts.sum() <= tolerance:
            return np.diff(xs) @ ys[1:], np.diff(xs) @ ys[:-1]
        for middle in ((xs[1:] + xs[:-1]) / 2)[doubts >= doubts.max() / 2]:
            points[middle] = function(middle)
