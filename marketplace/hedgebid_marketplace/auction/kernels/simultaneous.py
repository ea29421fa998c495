"""The best set of providers to start together, by branch and bound."""

import math

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel
from .primitives import greater, lesser


@helper
def _least_loss(
    stake: float, hazards: Floats, costs: Floats, by_merit: Ints, first: int, room: int
) -> float:
    """A bound within one class, from hiring fractions of the providers from `first` on."""
    spend, left, strongest = 0.0, stake, 0.0
    for provider in by_merit:
        if provider < first:
            continue
        hazard, cost = hazards[provider], costs[provider]
        strongest = greater(strongest, hazard)
        if left * hazard > cost:
            share = lesser(1.0, math.log(left * hazard / (cost + 1e-300)) / hazard)
            spend += share * cost
            left *= math.exp(-share * hazard)
    return greater(spend + left, stake * math.exp(-room * strongest))


@kernel("(f8[:,::1], i8[:,::1], f8[::1], f8[::1], f8, i8, i8, i8[::1])")
def search_sets(
    hazards: Floats,
    by_merit: Ints,
    weights: Floats,
    costs: Floats,
    value: float,
    cap: int,
    work_limit: int,
    best: Ints,
) -> tuple[int, bool]:
    """Fills `best` and returns its length, and whether the search ran to its end.

    `hazards` is −log(chance of a miss) by class and provider. `by_merit` sorts each class's
    providers by cost per hazard.
    """
    classes, providers = hazards.shape
    # Per depth: the value still at stake in each class, then the spend.
    levels = np.empty((cap + 1, classes + 1))
    chosen = np.empty(cap + 1, np.int64)
    for z in range(classes):
        levels[0, z] = value
    levels[0, classes] = 0.0
    best_loss, best_size, depth, candidate, work = value, 0, 0, 0, 0
    while work < work_limit or (depth > 0 and best_size == depth and candidate < providers):
        bound = np.inf
        if depth < cap and candidate < providers:
            bound = levels[depth, classes]
            for z in range(classes):
                bound += weights[z] * _least_loss(
                    levels[depth, z], hazards[z], costs, by_merit[z], candidate, cap - depth
                )
            work += classes * providers
        if bound >= best_loss - 1e-12:
            if depth == 0:
                return best_size, True
            depth -= 1
            candidate = chosen[depth] + 1
            # Having tried one of several equal providers here, there is no use in the others.
            while candidate < providers and costs[candidate] == costs[candidate - 1]:
                same = True
                for z in range(classes):
                    same &= hazards[z, candidate] == hazards[z, candidate - 1]
                if not same:
                    break
                candidate += 1
            continue
        before = after = 0.0
        for z in range(classes):
            levels[depth + 1, z] = levels[depth, z] * math.exp(-hazards[z, candidate])
            before += weights[z] * levels[depth, z]
            after += weights[z] * levels[depth + 1, z]
        # A provider that does not pay for itself now never will in a larger set.
        if before - after > costs[candidate] + 1e-12:
            chosen[depth] = candidate
            depth += 1
            levels[depth, classes] = levels[depth - 1, classes] + costs[candidate]
            if levels[depth, classes] + after < best_loss - 1e-12:
                best_loss, best_size = levels[depth, classes] + after, depth
                for k in range(depth):
                    best[k] = chosen[k]
        candidate += 1
    return best_size, False
