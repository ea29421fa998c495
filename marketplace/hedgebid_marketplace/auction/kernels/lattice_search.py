"""Iterated local search over plans on a lattice, for any durations."""

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel, plain
from .draws import draw
from .lattice_moves import (
    Lattice,
    Scratch,
    best_delay,
    best_newcomer,
    copy_plan,
    delay,
    insert,
    loss_of,
    noise,
    remove,
    retime,
)

_ROUGHNESS = 5e-5
_WEDGES_TRIED = 5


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
            if scratch.barred[leaver]:
                continue
            remove(plan, position)
            without = loss_of(lattice, plan)
        elif hires == cap:
            continue
        to_beat = max(without - loss, 0.0) + noise(lattice, without)
        provider, slot = best_newcomer(lattice, scratch, plan, vacated, to_beat)
        if provider < 0 and without >= loss - noise(lattice, loss):
            if leaver >= 0:
                insert(plan, leaver, vacated)
            continue
        if provider >= 0:
            insert(plan, provider, slot)
        loss, unchanged, moved = loss_of(lattice, plan), 0, True
    return loss


@helper
def _respace(lattice: Lattice, scratch: Scratch, plan: Ints) -> None:
    """Give each hire its best wait. Small shifts would stall between the jumps of a duration."""
    first = max(lattice.running_hires, 1)
    while first < plan[0, -1] and lattice.work[0] < lattice.work[1]:
        _, shift = best_delay(lattice, scratch, plan, plain(first))
        delay(plan, plan, plain(first), shift, lattice.running.shape[2] - 1)
        first += 1


@helper
def _wedge(lattice: Lattice, scratch: Scratch, plan: Ints, position: int, state: Ints) -> int:
    """Put the best of a few providers ahead of a hire, and delay the rest. Returns it, or −1."""
    slot = plan[1, position]
    while position and plan[1, position - 1] == slot:
        position -= 1
    insert(plan, plain(0), slot - 1)
    plan[1, position] = slot
    least, best_provider, best_shift = np.inf, -1, 0
    for _ in range(_WEDGES_TRIED):
        provider = draw(state, len(lattice.costs))
        is_new = True
        for k in range(plan[0, -1]):
            is_new &= k == position or plan[0, k] != provider
        if is_new:
            plan[0, position] = provider
            loss, shift = best_delay(lattice, scratch, plan, position + 1)
            if loss < least - noise(lattice, loss):
                least, best_provider, best_shift = loss, provider, shift
    if best_provider < 0:
        remove(plan, position)
    else:
        plan[0, position] = best_provider
        delay(plan, plan, position + 1, best_shift, lattice.running.shape[2] - 1)
    return best_provider


@helper
def _kick(lattice: Lattice, scratch: Scratch, plan: Ints, state: Ints) -> int:
    """Disturb the plan. Returns a provider that must stay in it or out of it for a while, or −1."""
    hires, cap = plan[0, -1], plan.shape[1] - 1
    kind = draw(state, plain(8)) if hires else 0
    if kind == 7 and hires > 1:
        first = draw(state, hires - 1)
        plan[0, first], plan[0, first + 1] = plan[0, first + 1], plan[0, first]
        return -1
    if kind >= 5 and cap > 1:
        if hires == cap or (kind == 6 and hires > 1):
            remove(plan, draw(state, hires))
        return _wedge(lattice, scratch, plan, draw(state, plan[0, -1]), state)
    if kind <= 1:
        # Force in any provider, at any slot or together with a hire.
        provider = draw(state, len(lattice.costs))
        slot = draw(state, lattice.running.shape[2])
        if hires and draw(state, plain(2)):
            slot = plan[1, draw(state, hires)]
        for k in range(hires):
            if plan[0, k] == provider:
                remove(plan, k)
                break
        if plan[0, -1] == cap or (kind == 1 and plan[0, -1]):
            remove(plan, draw(state, plan[0, -1]))
        insert(plan, provider, slot)
        return provider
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


@helper
def _mend(lattice: Lattice, plan: Ints, spare: Ints, kept: int) -> None:
    """Put the running hires first, and drop what passes the cap or the budget, but for `kept`."""
    copy_plan(plan, spare)
    hires, left = lattice.running_hires, lattice.budget
    for k in range(hires):
        plan[0, k], plan[1, k] = k, 0
    if kept >= 0 and lattice.costs[kept] <= left:
        left -= lattice.costs[kept]
    else:
        kept = -1
    for k in range(spare[0, -1]):
        provider = spare[0, k]
        cost = 0.0 if provider == kept else lattice.costs[provider]
        if provider >= lattice.running_hires and hires < plan.shape[1] - 1 and cost <= left:
            plan[0, hires], plan[1, hires] = provider, spare[1, k]
            hires, left = hires + 1, left - cost
    plan[0, -1] = hires


@helper
def _from_slots(slots: Floats, last_slot: int, plan: Ints) -> None:
    plan[0, -1] = 0
    for provider in range(len(slots)):
        if slots[provider] < np.inf and plan[0, -1] < plan.shape[1] - 1:
            insert(plan, provider, int(min(slots[provider] + 0.5, last_slot)))


@kernel(
    "(f8[:,:,::1], f8[:,:,::1], f8[::1], f8[::1], f8, f8[:,:,:,::1], f8[::1], f8[::1], f8, i8,"
    " i8[::1], i8[:,::1], i8, i8, f8[:,::1], i8, i8, f8, f8[:,::1])"
)
def search_lattice(
    running: Floats,
    missed: Floats,
    weights: Floats,
    costs: Floats,
    final_value: float,
    delays: Floats,
    rows: Floats,
    falls: Floats,
    budget: float,
    running_hires: int,
    grid: Ints,
    next_jump: Ints,
    stride: int,
    cap: int,
    seeds: Floats,
    kicks: int,
    work_limit: int,
    stake: float,
    result: Floats,
) -> tuple[float, float]:
    """Search from each row of `seeds` (a slot per provider, or infinity), then from kicks.

    Most of a long plan is hires that are almost never made, and they would take most of the time.
    So the search ignores what is small beside `stake`. If that is infinite, the best plan gets
    those details at the end.

    Fills `result` with slots and hire probabilities. Returns the failure probability and the
    part of the loss that does not depend on costs.
    """
    providers, classes, last_slot = len(costs), len(weights), running.shape[2] - 1
    integers = np.empty(3 + providers + last_slot + 2, np.int64)
    for k in range(3 + providers):
        integers[k] = 0
    work, state, barred = integers[:2], integers[2:3], integers[3 : 3 + providers]
    work[1], state[0] = work_limit, 20240607
    stakes = np.empty((classes, cap + 1))
    plans = np.empty((5, 2, cap + 1), np.int64)
    scratch = Scratch(stakes, integers[3 + providers :], np.empty(last_slot + 2), barred, plans[4])
    best, current, trial, seed = plans[0], plans[1], plans[2], plans[3]
    best[0, -1] = current[0, -1] = seed[0, -1] = 0
    for k in range(running_hires):
        barred[k] = 1
    limited = running_hires > 0 or budget < np.inf
    at_risk = np.empty((classes, len(falls)))
    market = (running, missed, weights, costs, final_value, delays, rows, falls, at_risk, budget)
    fine = Lattice(*market, running_hires, grid, next_jump, work, 0.0)
    _mend(fine, best, scratch.spare, plain(-1))
    copy_plan(best, seed)
    best_loss = current_loss = seed_loss = value = loss_of(fine, best)
    for attempt in range(len(seeds)):
        _from_slots(seeds[attempt], last_slot, trial)
        _mend(fine, trial, scratch.spare, plain(-1))
        loss = loss_of(fine, trial)
        if loss < seed_loss:
            copy_plan(trial, seed)
            seed_loss = loss
    tolerance = _ROUGHNESS * min(stake, 1.0, seed_loss, value - seed_loss)
    rough = Lattice(*market, running_hires, grid, next_jump, work, tolerance)

    for attempt in range(len(seeds) + kicks):
        frozen = -1
        if attempt < len(seeds):
            _from_slots(seeds[attempt], last_slot, trial)
        elif work[0] < work_limit:
            copy_plan(current, trial)
            frozen = _kick(rough, scratch, trial, state)
        else:
            break
        if limited:
            _mend(fine, trial, scratch.spare, plain(frozen))
        # Respacing can undo a kick, by moving a newcomer to where it does no harm.
        if frozen < 0 or attempt % 2:
            _respace(rough, scratch, trial)
        if frozen >= 0:
            barred[frozen] += 1
            _descend(rough, scratch, trial, stride)
            barred[frozen] -= 1
        loss = _descend(rough, scratch, trial, stride)
        if loss < best_loss * 1.01:
            loss = retime(rough, trial, max(stride // 2, 1), min(stride, 1))
        # Slightly worse plans are accepted, so that the search can cross a ridge.
        if loss < max(current_loss + noise(fine, loss), best_loss * 1.02):
            copy_plan(trial, current)
            current_loss = loss
        if loss < best_loss - noise(fine, loss):
            copy_plan(trial, best)
            best_loss = loss

    best_loss = loss_of(fine, best)
    if stake == np.inf:
        if seed_loss < best_loss - noise(fine, best_loss):
            copy_plan(seed, best)
        work[1] = work[0] + work_limit // 4
        _descend(fine, scratch, best, stride)
        best_loss = retime(fine, best, max(stride // 2, 1), min(stride, 1))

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
