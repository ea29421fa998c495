"""The best order of exponential providers, by a recursion over subsets.

With the set S running at total rate Λ_S, hiring j next has the height r = cost_j Λ_S Λ_(S+j) /
rate_j, and stopping has r = value × Λ_S. In a best plan the heights rise, and each step is reached
with probability μ / r for one level μ. The time that the steps after S need is Q − log(μ) / Λ_S,
where Q sums (1/Λ_S − 1/Λ_(S+j)) log r over them. So whatever came before, the least Q is best
among continuations that start high enough. Each set keeps those that no other beats on both.
"""

import math

import numpy as np

from ..fields import Floats, Ints
from .compiling import kernel
from .orderings import last_hire_limit

_STOP = -1
_UNREACHED, _REACHED, _EXTENDED = range(3)


@kernel("(f8[::1], f8[::1], f8, f8, i8, i8[::1])")
def search_subsets(
    rates: Floats, costs: Floats, value: float, free_rate: float, cap: int, order: Ints
) -> int:
    """Fills `order` and returns its length. Providers come sorted by cost, then falling rate.

    `free_rate` belongs to providers outside the search that start at time 0.
    """
    providers = len(rates)
    sets = 1 << providers
    ahead = np.empty(providers, np.int64)
    limits, log_prices = np.empty(providers), np.empty(providers)
    for j in range(providers):
        ahead[j] = 0
        for i in range(j):
            if rates[i] >= rates[j]:
                ahead[j] |= 1 << i
        limits[j] = last_hire_limit(rates[j], costs[j], value)
        log_prices[j] = math.log(costs[j] / rates[j])

    # Forwards: find the sets with which a best plan can begin.
    status = np.zeros(sets, np.int8)
    reached = np.empty(sets, np.int32)
    status[0] = _REACHED
    count = room = 0
    for members in range(sets):
        if status[members] == _UNREACHED:
            continue
        reached[count] = members
        count += 1
        total, limit, size = free_rate, -1.0, 0
        for j in range(providers):
            inside = members >> j & 1
            total += inside * rates[j]
            size += inside
            limit = max(limit, (1 - inside) * limits[j])
        room += 1
        if size < cap and total <= limit:
            status[members] = _EXTENDED
            for j in range(providers):
                if members & (ahead[j] | 1 << j) == ahead[j]:
                    status[members | 1 << j] = _REACHED
                    room += 1

    # Backwards. A set's entries follow a header (Λ, log Λ) and are sorted by falling log r and Q.
    first_entry = np.empty(sets, np.int32)
    entries = np.empty((room + count + 1, 2))
    steps = np.empty(room + count + 1, np.int8)
    header, used, log_value = providers, 0, math.log(value)
    best_loss, best_members, best_entry = value, 0, -1
    for position in range(count - 1, -1, -1):
        members = reached[position]
        total, spend = free_rate, 0.0
        for j in range(providers):
            inside = members >> j & 1
            total += inside * rates[j]
            spend += inside * costs[j]
        if total == 0:
            break
        log_total = math.log(total)
        entries[used, 0], entries[used, 1], steps[used] = total, log_total, header
        first = first_entry[members] = used + 1
        entries[first, 0], steps[first] = log_value + log_total, _STOP
        entries[first, 1] = entries[first, 0] / total
        used = first + 1
        for j in range(providers if status[members] == _EXTENDED else 0):
            if members & (ahead[j] | 1 << j) != ahead[j]:
                continue
            entry = first_entry[members | 1 << j]
            next_total = entries[entry - 1, 0]
            height = log_prices[j] + log_total + entries[entry - 1, 1]
            if entries[entry, 0] < height:
                continue
            while steps[entry + 1] != header and entries[entry + 1, 0] >= height:
                entry += 1
            need = rates[j] / (total * next_total) * height + entries[entry, 1]
            place = first
            while place < used and entries[place, 0] >= height:
                place += 1
            if place > first and entries[place - 1, 1] <= need:
                continue
            beaten = place
            while beaten < used and entries[beaten, 1] >= need:
                beaten += 1
            shift = place + 1 - beaten
            for offset in range(used - beaten if shift else 0):
                k = used - 1 - offset if shift > 0 else beaten + offset
                entries[k + shift, 0], entries[k + shift, 1] = entries[k, 0], entries[k, 1]
                steps[k + shift] = steps[k]
            used += shift
            entries[place, 0], entries[place, 1], steps[place] = height, need, j
        if spend <= best_loss:
            for entry in range(used - 1, first - 1, -1):
                level = total * (entries[entry, 1] - 1)
                if level <= entries[entry, 0] or steps[entry] == _STOP:
                    loss = spend + math.exp(level) / total
                    if loss <= best_loss * (1 + 1e-15):
                        best_loss, best_members, best_entry = loss, members, entry
                    break
    steps[used] = header

    hires, members, entry = 0, best_members, best_entry
    for j in range(providers):
        if members >> j & 1:
            order[hires] = j
            hires += 1
    while entry >= 0 and steps[entry] != _STOP:
        order[hires] = steps[entry]
        members |= 1 << order[hires]
        hires += 1
        height, entry = entries[entry, 0], first_entry[members]
        while steps[entry + 1] != header and entries[entry + 1, 0] >= height:
            entry += 1
    return hires
