"""With exponential durations, the order of hires fixes their best times.

Rates are per deadline. With Λ_k the sum of the first k rates and H_k the hazard by the next hire
(or the deadline), the loss is cost_1 + Σ a_k exp(−H_k) under Σ w_k H_k = 1 and 0 ≤ H_1 ≤ H_2 ≤ ….
Here a_k is the next cost (or the value) and w_k = 1/Λ_k − 1/Λ_(k+1). Pooling neighbours whose
a/w falls, then water-filling, solves that in one pass.
"""

import math

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel

_STAKE, _WEIGHT, _END, _LEVEL = range(4)
_NEGLIGIBLE = 1e-13


@helper
def order_loss(
    order: Ints, hires: int, rates: Floats, costs: Floats, value: float, pools: Floats
) -> float:
    """The least loss of this order. `pools` is scratch space: four columns, a row per hire."""
    if hires == 0:
        return value
    count, total = 0, rates[order[0]]
    for k in range(1, hires + 1):
        if k < hires:
            rate = rates[order[k]]
            stake, weight = costs[order[k]], rate / (total * (total + rate))
            total += rate
        else:
            stake, weight = value, 1 / total
        while count and pools[count - 1, _STAKE] * weight >= stake * pools[count - 1, _WEIGHT]:
            count -= 1
            stake += pools[count, _STAKE]
            weight += pools[count, _WEIGHT]
        pools[count, _STAKE], pools[count, _WEIGHT], pools[count, _END] = stake, weight, k
        count += 1
    weighted, width = -1.0, 0.0
    while count:
        weight = pools[count - 1, _WEIGHT]
        height = math.log(pools[count - 1, _STAKE] / weight)
        if height * width <= weighted:
            break
        weighted += weight * height
        width += weight
        count -= 1
    pools[0, _LEVEL] = weighted / width
    loss = costs[order[0]] + width * math.exp(weighted / width)
    for pool in range(count):
        loss += pools[pool, _STAKE]
    return float(loss)


@kernel("(i8[::1], f8[::1], f8[::1], f8, f8[:,::1])")
def time_order(order: Ints, rates: Floats, costs: Floats, value: float, result: Floats) -> float:
    """Fills `result` with starts and hire probabilities, and returns the chance of failure."""
    for provider in range(len(rates)):
        result[0, provider], result[1, provider] = np.inf, 0.0
    pools = np.empty((len(order) + 1, 4))
    order_loss(order, len(order), rates, costs, value, pools)
    start, hazard, total, pool = 0.0, 0.0, 0.0, 0
    for k in range(len(order)):
        if k:
            if k > pools[pool, _END]:
                pool += 1
            target = math.log(pools[pool, _STAKE] / pools[pool, _WEIGHT]) - pools[0, _LEVEL]
            wait = max(target - hazard, 0.0) / total
            if start + wait >= 1 or value * math.exp(-target) < _NEGLIGIBLE:
                break
            start, hazard = start + wait, hazard + wait * total
        result[0, order[k]], result[1, order[k]] = start, math.exp(-hazard)
        total += rates[order[k]]
    return math.exp(-hazard - total * (1 - start))


@helper
def last_hire_limit(rate: float, cost: float, value: float) -> float:
    """If the others' rates add up to more than this, a provider is not worth hiring last.

    After rates Λ, it adds at most the largest value × exp(−Λt) × (1 − exp(−rate × t)), which is
    below value × rate / (eΛ + rate).
    """
    return rate * (value / cost - 1) / math.e


@kernel("(i8[::1], f8[::1], f8[::1], f8, i8)")
def drop_dominated(ranked: Ints, rates: Floats, costs: Floats, value: float, cap: int) -> int:
    """Moves those that a best plan may need to the front of `ranked`, and returns their number.

    `ranked` comes sorted by cost, then by falling rate. Some best plan hires a provider only
    after all those that are as cheap and as fast. It can go if no plan would go on after them.
    """
    later_limit = np.empty(len(ranked) + 1)
    later_limit[len(ranked)] = 0.0
    for k in range(len(ranked) - 1, -1, -1):
        own = last_hire_limit(rates[ranked[k]], costs[ranked[k]], value)
        later_limit[k] = max(later_limit[k + 1], own)
    limits = np.empty(len(ranked))
    kept = 0
    for k in range(len(ranked)):
        provider = ranked[k]
        limit, ahead, ahead_rate = later_limit[k], 0, 0.0
        for j in range(kept):
            if rates[ranked[j]] >= rates[provider]:
                ahead += 1
                ahead_rate += rates[ranked[j]]
            else:
                limit = max(limit, limits[j])
        if ahead < cap and ahead_rate <= limit:
            ranked[kept] = provider
            limits[kept] = last_hire_limit(rates[provider], costs[provider], value)
            kept += 1
    return kept
