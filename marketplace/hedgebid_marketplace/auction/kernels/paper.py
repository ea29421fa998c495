"""Algorithms 1 and 2 of Farhadi, Chli and Jennings, for exponential durations."""

import heapq

import numpy as np

from ..fields import Floats, Ints
from .compiling import kernel
from .orderings import order_loss

MAX_BRANCHED = 16
"""A queued order is packed into one integer, at four bits a provider."""


@kernel("(f8[::1], f8[::1], f8, i8, i8[::1])")
def branch_and_bound(rates: Floats, costs: Floats, value: float, cap: int, best: Ints) -> int:
    """Fills `best` and returns its length.

    The last element of `rates` and `costs` is overwritten with the virtual provider, which is as
    cheap as the cheapest one left and as fast as all of them together.
    """
    providers = len(rates) - 1
    order = np.empty(providers + 1, np.int64)
    pools = np.empty((providers + 1, 4))
    best_loss, best_hires = value, 0
    # Each group of orders: the loss of its prefix, a bound on its loss, and the prefix.
    queue = [(value, 0.0, 0, 0)]
    while queue:
        _, bound, hires, packed = heapq.heappop(queue)
        if bound >= best_loss:
            continue
        used = 0
        for k in range(hires):
            order[k] = packed >> 4 * k & 15
            used |= 1 << order[k]
        for provider in range(providers):
            if used >> provider & 1:
                continue
            order[hires] = provider
            loss = order_loss(order, hires + 1, rates, costs, value, pools)
            if loss < best_loss * (1 - 1e-15):
                best_loss, best_hires = loss, hires + 1
                for k in range(best_hires):
                    best[k] = order[k]
            if hires + 1 == cap:
                continue
            rates[providers], costs[providers] = 0.0, np.inf
            for other in range(providers):
                if other != provider and not used >> other & 1:
                    rates[providers] += rates[other]
                    costs[providers] = min(costs[providers], costs[other])
            order[hires + 1] = providers
            bound = order_loss(order, hires + 2, rates, costs, value, pools)
            if bound < best_loss * (1 - 1e-15):
                heapq.heappush(queue, (loss, bound, hires + 1, packed | provider << 4 * hires))
    return best_hires


@kernel("(f8[::1], f8[::1], f8, i8, i8[::1])")
def greedy_neighbours(rates: Floats, costs: Floats, value: float, cap: int, best: Ints) -> int:
    """Move to the best order one addition, removal or swap away, until none is better."""
    providers = len(rates)
    order, trial = np.empty(cap + 1, np.int64), np.empty(cap + 1, np.int64)
    used = np.zeros(providers, np.bool_)
    pools = np.empty((cap + 1, 4))
    hires, best_hires, best_loss = 0, 0, value
    while True:
        before = best_loss
        additions = providers * (hires + 1) if hires < cap else 0
        for move in range(additions + hires * hires):
            for k in range(hires):
                trial[k] = order[k]
            if move < additions:
                provider, place = divmod(move, hires + 1)
                if used[provider]:
                    continue
                for k in range(hires, place, -1):
                    trial[k] = trial[k - 1]
                trial[place], size = provider, hires + 1
            else:
                first, second = divmod(move - additions, hires)
                if first > second:
                    continue
                trial[first], trial[second] = trial[second], trial[first]
                size = hires - (first == second)
                for k in range(first, size if first == second else 0):
                    trial[k] = trial[k + 1]
            loss = order_loss(trial, size, rates, costs, value, pools)
            if loss < best_loss * (1 - 1e-13):
                best_loss, best_hires = loss, size
                for k in range(size):
                    best[k] = trial[k]
        if best_loss == before:
            return best_hires
        for k in range(hires):
            used[order[k]] = False
        hires = best_hires
        for k in range(hires):
            order[k] = best[k]
            used[order[k]] = True
