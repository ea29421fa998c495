"""Iterated local search over plans on a lattice, for any durations."""

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel
from .draws import draw
from .lattice_moves import (
    Lattice,
    Scratch,
    best_newcomer,
    copy_plan,
    insert,
    loss_of,
    noise,
    remove,
    retime,
)


@helper
def _descend(lattice: Lattice, scratch: Scratch, plan: Ints, stride: int) -> float:
    """Take each hire out and put the best provider in, until a whole round changes nothing."""
    cap = plan.shape[1] - 1
    loss = retime(lattice, plan, 2 * stride, max(stride // 2, 1))
    position, unchanged, moved = 0, 0, False
    while lattice.work[0] < lattice.work[1]:
        hires = plan[0, -1]
        if unchanged > hires:
            if not moved:
                break
            before, moved = loss, False
            loss = retime(lattice, plan, stride, max(stride // 2, 1))
            if loss == before:
                break
            unchanged = 0
        position = (position + 1) % (hires + 1)
        unchanged += 1
        leaver, vacated, without = -1, 0, loss
        if position < hires:
            leaver, vacated = plan[0, position], plan[1, position]
            remove(plan, position)
            without = loss_of(lattice, plan)
        elif hires == cap:
            continue
        to_beat = max(without - loss, 0.0) + noise(without)
        provider, slot = best_newcomer(lattice, scratch, plan, vacated, to_beat)
        if provider < 0 and without >= loss - noise(loss):
            if leaver >= 0:
                insert(plan, leaver, vacated)
            continue
        if provider >= 0:
            insert(plan, provider, slot)
        loss, unchanged, moved = loss_of(lattice, plan), 0, True
    return loss


@helper
def _kick(lattice: Lattice, scratch: Scratch, plan: Ints, state: Ints) -> int:
    """Disturb the plan. Returns a provider to keep out of it for a while, or −1."""
    hires, cap, grid = plan[0, -1], plan.shape[1] - 1, lattice.grid
    kind = draw(state, 5) if hires else 0
    if kind <= 1:
        # Force in a provider that suits the plan well at some slot, or any provider at all.
        provider = draw(state, len(lattice.costs))
        slot = grid[draw(state, len(grid))]
        if hires and draw(state, 2):
            slot = plan[1, draw(state, hires)]
        for k in range(hires):
            if plan[0, k] == provider:
                remove(plan, k)
                break
        if plan[0, -1] == cap or (kind == 1 and plan[0, -1]):
            remove(plan, draw(state, plan[0, -1]))
        insert(plan, provider, slot)
        return -1
    first = draw(state, hires)
    if kind == 2 and hires > 1:
        second = (first + 1 + draw(state, hires - 1)) % hires
        plan[0, first], plan[0, second] = plan[0, second], plan[0, first]
        return -1
    leaver = plan[0, first]
    remove(plan, first)
    if kind == 4:
        for _ in range(draw(state, hires)):
            remove(plan, draw(state, plan[0, -1]))
    return int(leaver)


@kernel(
    "(f8[:,:,::1], f8[:,:,::1], f8[::1], f8[::1], f8, i8[::1], i8, i8, f8[:,::1], i8, i8,"
    " f8[:,::1])"
)
def search_lattice(
    running: Floats,
    missed: Floats,
    weights: Floats,
    costs: Floats,
    value: float,
    grid: Ints,
    stride: int,
    cap: int,
    seeds: Floats,
    kicks: int,
    work_limit: int,
    result: Floats,
) -> tuple[float, float]:
    """Search from each row of `seeds` (a slot per provider, or infinity), then from kicks.

    Fills `result` with slots and hire probabilities. Returns the failure probability and the
    part of the loss that does not depend on costs.
    """
    providers, classes, last_slot = len(costs), len(weights), running.shape[2] - 1
    integers = np.empty(3 + providers + len(grid) + 1, np.int64)
    for k in range(len(integers)):
        integers[k] = 0
    work, state, barred = integers[:2], integers[2:3], integers[3 : 3 + providers]
    work[1], state[0] = work_limit, 20240607
    lattice = Lattice(running, missed, weights, costs, value, grid, work)
    stakes = np.empty((classes + 1, max(cap, len(grid)) + 1))
    scratch = Scratch(stakes, integers[3 + providers :], stakes[classes], barred)
    plans = np.empty((3, 2, cap + 1), np.int64)
    best, current, trial = plans[0], plans[1], plans[2]
    best[0, -1] = current[0, -1] = 0
    best_loss = current_loss = value

    for attempt in range(len(seeds) + kicks):
        leaver = -1
        if attempt < len(seeds):
            trial[0, -1] = 0
            for provider in range(providers):
                if seeds[attempt, provider] < np.inf and trial[0, -1] < cap:
                    insert(trial, provider, int(min(seeds[attempt, provider] + 0.5, last_slot)))
        elif work[0] < work_limit:
            copy_plan(current, trial)
            leaver = _kick(lattice, scratch, trial, state)
        else:
            break
        if leaver >= 0:
            barred[leaver] += 1
            _descend(lattice, scratch, trial, stride)
            barred[leaver] -= 1
        loss = _descend(lattice, scratch, trial, stride)
        if loss < best_loss * 1.01:
            loss = retime(lattice, trial, max(stride // 2, 1), min(stride, 1))
        # Slightly worse plans are accepted, so that the search can cross a ridge.
        if loss < max(current_loss, best_loss * 1.02):
            copy_plan(trial, current)
            current_loss = loss
        if loss < best_loss - noise(loss):
            copy_plan(trial, best)
            best_loss = loss

    for provider in range(providers):
        result[0, provider], result[1, provider] = np.inf, 0.0
    failure = 0.0
    for z in range(classes):
        all_missed = weights[z]
        for k in range(best[0, -1]):
            provider, slot = best[0, k], best[1, k]
            all_missed *= missed[z, provider, slot]
            chance = weights[z]
            for j in range(k):
                chance *= running[z, best[0, j], slot - best[1, j]]
            result[0, provider] = slot
            result[1, provider] += chance
        failure += all_missed
    for k in range(best[0, -1]):
        best_loss -= costs[best[0, k]] * result[1, best[0, k]]
    return failure, best_loss
