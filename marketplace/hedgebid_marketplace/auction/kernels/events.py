"""The best plan for stepwise durations, by a bounded search.

Starting a provider earlier never hurts until it passes a moment at which another's result could
have come. So some best plan starts each hire at 0 or at such a moment, and those are few.
"""

import numpy as np

from ..fields import Floats, Ints
from .compiling import kernel
from .primitives import lesser

_HIRE_CHARGE = 1e-11


@kernel("(f8[::1], f8[:,::1], i8[::1], f8[::1], f8[::1], f8[:,::1], f8, i8, f8, f8[:,::1])")
def search_events(
    lags: Floats,
    levels: Floats,
    offsets: Ints,
    weights: Floats,
    costs: Floats,
    curve: Floats,
    budget: float,
    cap: int,
    tolerance: float,
    result: Floats,
) -> tuple[float, float]:
    """Fills `result` with starts and hire probabilities. Returns failure and the loss.

    Provider i owns the entries from `offsets[i]` up to `offsets[i + 1]`: a lag, and per class
    its survival from that lag on. The first lag is 0 and the last is infinite. `curve` has a row
    of times from 0 to 1, and a row of what a result is worth then.
    """
    providers, classes = len(costs), len(weights)
    # By depth, which is the number of hires made so far.
    hired = np.empty((2, cap + 1), np.int64)
    chosen, next_try = hired[0], hired[1]
    passed = np.empty((cap + 1, providers + cap), np.int64)
    state = np.empty((cap + 1, 5 + classes))
    # `spent` also holds the value that was lost by waiting until `now`, when `worth` is left.
    now, spent, waiting, worth, left, failure = 0, 1, 2, 3, 4, 5
    value, final_value = curve[1, 0], curve[1, -1]
    falls = final_value < value
    for provider in range(providers):
        result[0, provider], result[1, provider] = np.inf, 0.0
        # Up to `providers`: the entry in force at the deadline for a start now, or −1 if hired.
        passed[0, provider] = offsets[provider + 1] - 2
    for z in range(classes):
        state[0, failure + z] = weights[z]
    state[0, now], state[0, spent], state[0, waiting], next_try[0] = 0.0, 0.0, 1.0, 0
    state[0, worth], state[0, left] = value, budget
    best_loss, best_failure, depth = value, 1.0, 0
    hopes = np.empty(cap + 1)
    hopes[0] = 0.0

    while depth >= 0:
        provider = next_try[depth]
        if provider == providers or depth == cap:
            # Move on to the next moment at which a result could come.
            moment = np.inf
            for k in range(depth):
                moment = lesser(moment, state[k, now] + lags[passed[depth, providers + k] + 1])
            then = final_value
            # With a level value, the loss of these hires is known without playing them out.
            ends = moment >= 1 - tolerance or (depth == cap and not falls)
            if falls and not ends:
                k = 1
                while curve[0, k] < moment:
                    k += 1
                part = (curve[0, k] - moment) / (curve[0, k] - curve[0, k - 1])
                then = curve[1, k] + part * (curve[1, k - 1] - curve[1, k])
            state[depth, spent] += state[depth, waiting] * (state[depth, worth] - then)
            state[depth, worth] = then
            if ends:
                chance = 0.0
                for z in range(classes):
                    chance += state[depth, failure + z]
                loss = state[depth, spent] + final_value * chance
                if loss < best_loss - 1e-13 * (1 + best_loss):
                    best_loss, best_failure = loss, chance
                    for k in range(providers):
                        result[0, k], result[1, k] = np.inf, 0.0
                    for k in range(depth):
                        result[0, chosen[k]] = state[k, now]
                        result[1, chosen[k]] = state[k, waiting]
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
                hope += then * missed
            # Even with everyone left hired now for nothing, the loss would be this much.
            if state[depth, spent] + hope >= best_loss:
                depth -= 1
                continue
            state[depth, now], state[depth, waiting] = moment, chance
            hopes[depth], next_try[depth] = hope, 0
            continue

        next_try[depth] += 1
        if passed[depth, provider] < 0 or costs[provider] > state[depth, left]:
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
        if after == before and not falls:
            continue
        chosen[depth] = provider
        for k in range(providers + depth):
            passed[depth + 1, k] = passed[depth, k]
        passed[depth + 1, provider] = -1
        passed[depth + 1, providers + depth] = offsets[provider]
        for k in range(left):
            state[depth + 1, k] = state[depth, k]
        state[depth + 1, left] = state[depth, left] - costs[provider]
        state[depth + 1, spent], hopes[depth + 1] = spend, hopes[depth]
        # Hires at one moment are tried in one order only.
        next_try[depth + 1] = provider + 1
        depth += 1
    return best_failure, best_loss
