"""The best plan for stepwise durations, by a bounded search.

Starting a provider earlier never hurts until it passes a moment at which another's result could
have come. So some best plan starts each hire at 0 or at such a moment, and those are few.
"""

import numpy as np

from ..fields import Floats, Ints
from .compiling import kernel

_HIRE_CHARGE = 1e-11


@kernel("(f8[::1], f8[:,::1], i8[::1], f8[::1], f8[::1], f8, i8, f8, f8[:,::1])")
def search_events(
    lags: Floats,
    levels: Floats,
    offsets: Ints,
    weights: Floats,
    costs: Floats,
    value: float,
    cap: int,
    tolerance: float,
    result: Floats,
) -> tuple[float, float]:
    """Fills `result` with starts and hire probabilities. Returns failure and the fixed loss.

    Provider i owns the entries from `offsets[i]` up to `offsets[i + 1]`: a lag, and per class
    its survival from that lag on. The first lag is 0 and the last is infinite.
    """
    providers, classes = len(costs), len(weights)
    # By depth, which is the number of hires made so far.
    hired = np.empty((2, cap + 1), np.int64)
    chosen, next_try = hired[0], hired[1]
    passed = np.empty((cap + 1, providers + cap), np.int64)
    state = np.empty((cap + 1, 3 + classes))
    now, spent, waiting, failure = 0, 1, 2, 3
    for provider in range(providers):
        result[0, provider], result[1, provider] = np.inf, 0.0
        # Up to `providers`: the entry in force at the deadline for a start now, or −1 if hired.
        passed[0, provider] = offsets[provider + 1] - 2
    for z in range(classes):
        state[0, failure + z] = weights[z]
    state[0, now], state[0, spent], state[0, waiting], next_try[0] = 0.0, 0.0, 1.0, 0
    best_loss, best_failure, best_hires, depth = value, 1.0, 0, 0
    hopes = np.empty(cap + 1)
    hopes[0] = 0.0

    while depth >= 0:
        provider = next_try[depth]
        if provider == providers:
            # Move on to the next moment at which a result could come.
            moment = np.inf
            for k in range(depth):
                moment = min(moment, state[k, now] + lags[passed[depth, providers + k] + 1])
            if moment >= 1 - tolerance:
                depth -= 1
                continue
            for k in range(depth):
                while state[k, now] + lags[passed[depth, providers + k] + 1] <= moment + tolerance:
                    passed[depth, providers + k] += 1
            for other in range(providers):
                while passed[depth, other] >= 0 and (
                    moment + lags[passed[depth, other]] > 1 + tolerance
                ):
                    passed[depth, other] -= 1
            chance = hope = 0.0
            for z in range(classes):
                running, missed = weights[z], state[depth, failure + z]
                for k in range(depth):
                    running *= levels[z, passed[depth, providers + k]]
                for other in range(providers):
                    if passed[depth, other] >= 0:
                        missed *= levels[z, passed[depth, other]]
                chance += running
                hope += value * missed
            # Even with everyone left hired now for nothing, the loss would be this much.
            if state[depth, spent] + hope >= best_loss:
                depth -= 1
                continue
            state[depth, now], state[depth, waiting] = moment, chance
            hopes[depth], next_try[depth] = hope, 0
            continue

        next_try[depth] += 1
        if passed[depth, provider] < 0:
            continue
        spend = state[depth, spent] + costs[provider] * state[depth, waiting] + _HIRE_CHARGE
        if spend + hopes[depth] >= best_loss:
            continue
        before = after = 0.0
        for z in range(classes):
            missed = state[depth, failure + z] * levels[z, passed[depth, provider]]
            state[depth + 1, failure + z] = missed
            before += state[depth, failure + z]
            after += missed
        if after == before:
            continue
        chosen[depth] = provider
        if spend + value * after < best_loss - 1e-13 * (1 + best_loss):
            best_loss, best_failure, best_hires = spend + value * after, after, depth + 1
            for other in range(providers):
                result[0, other], result[1, other] = np.inf, 0.0
            for k in range(depth + 1):
                result[0, chosen[k]], result[1, chosen[k]] = state[k, now], state[k, waiting]
        if depth + 1 < cap:
            for k in range(providers + depth):
                passed[depth + 1, k] = passed[depth, k]
            passed[depth + 1, provider] = -1
            passed[depth + 1, providers + depth] = offsets[provider]
            state[depth + 1, now] = state[depth, now]
            state[depth + 1, waiting] = state[depth, waiting]
            state[depth + 1, spent], hopes[depth + 1] = spend, hopes[depth]
            # Hires at one moment are tried in one order only.
            next_try[depth + 1] = provider + 1
            depth += 1
    return best_failure, value * best_failure + _HIRE_CHARGE * best_hires
