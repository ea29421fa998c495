"""Iterated local search over plans on a lattice, for any durations."""

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel, plain
from .draws import draw
from .lattice_moves import (
    SHORT_PLAN,
    Lattice,
    LatticePlan,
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
from .primitives import CELLS, greater, lesser, pointer

_WEDGES_TRIED = 5
_PLANS = 5
_SEEN = 512
_ROUGHNESS = 1e-4


@helper
def _is_new(lattice: Lattice, plan: LatticePlan, stage: int) -> bool:
    """Whether the search has yet to go on from this plan, at this stage of an attempt.

    Among few providers most kicks lead back to known plans, and would only end as they did before.
    """
    digest = stage + 3
    for k in range(plan.hires[0]):
        digest = (digest * 48271 + plan.who[k] * 16411 + plan.slot[k] + 1) % 2147483647
    known = lattice.seen[digest % _SEEN] == digest
    lattice.seen[digest % _SEEN] = digest
    return not known


@helper
def _descend(lattice: Lattice, plan: LatticePlan, stride: int, stage: int) -> float:
    """Take each hire out and put the best provider in, until a whole round changes nothing.

    Returns the loss, or infinity on joining an earlier descent of the same `stage`, which is the
    frozen provider, or below 0 if there is none.
    """
    finest = greater(stride // 2, 1)
    loss = retime(lattice, plan, 2 * stride, finest)
    position, unchanged, moved = 0, 0, False
    while lattice.work[0] > 0:
        if not unchanged and not _is_new(lattice, plan, stage):
            return np.inf
        hires = plan.hires[0]
        if unchanged > hires:
            # With a provider frozen, a free descent follows and does the rest.
            if not moved or stage >= 0:
                break
            before, moved = loss, False
            loss = retime(lattice, plan, stride, finest)
            if loss == before:
                break
            unchanged = 0
            continue
        position = (position + 1) % (hires + 1)
        unchanged += 1
        leaver, vacated = -1, 0
        if position < hires:
            leaver, vacated = plan.who[position], plan.slot[position]
            if lattice.barred[leaver]:
                continue
            remove(plan, plain(position))
        elif hires == lattice.cap:
            continue
        without = loss_of(lattice, plan)
        to_beat = greater(without - loss, 0.0) + noise(lattice, without)
        # Far down a plan little is at stake, so a hire only makes way for one at about its time.
        free = leaver if position >= SHORT_PLAN else -1
        provider, slot = best_newcomer(lattice, plan, plain(vacated), plain(free), to_beat)
        if provider < 0 and without >= loss - noise(lattice, loss):
            if leaver >= 0:
                insert(plan, plain(leaver), plain(vacated))
            continue
        if provider >= 0:
            insert(plan, provider, slot)
        loss, unchanged, moved = loss_of(lattice, plan), 0, True
        if leaver < 0 and hires >= 2 * SHORT_PLAN:
            # A long plan keeps growing, or each new hire would wait for a whole round.
            position = hires
    return loss


@helper
def _respace(lattice: Lattice, plan: LatticePlan, spare: LatticePlan) -> None:
    """Give each hire its best wait. Small shifts would stall between the jumps of a duration."""
    first = greater(lattice.running_hires, 1)
    while first < plan.hires[0] and lattice.work[0] > 0:
        _, shift = best_delay(lattice, plan, spare, first)
        delay(plan, plan, first, shift, lattice.slots)
        first += 1


@helper
def _wedge(
    lattice: Lattice, plan: LatticePlan, spare: LatticePlan, position: int, state: Ints
) -> int:
    """Put the best of a few providers ahead of a hire, and delay the rest. Returns it, or −1."""
    slot = plan.slot[position]
    while position and plan.slot[position - 1] == slot:
        position -= 1
    insert(plan, plain(0), slot - 1)
    plan.slot[position] = slot
    least, best_provider, best_shift = np.inf, -1, 0
    for _ in range(_WEDGES_TRIED):
        provider = draw(state, lattice.providers)
        is_new = True
        for k in range(plan.hires[0]):
            is_new &= k == position or plan.who[k] != provider
        if is_new:
            plan.who[position] = provider
            loss, shift = best_delay(lattice, plan, spare, position + 1)
            if loss < least - noise(lattice, loss):
                least, best_provider, best_shift = loss, provider, shift
    if best_provider < 0:
        remove(plan, position)
    else:
        plan.who[position] = best_provider
        delay(plan, plan, position + 1, plain(best_shift), lattice.slots)
    return best_provider


@helper
def _kick(lattice: Lattice, plan: LatticePlan, spare: LatticePlan, state: Ints) -> int:
    """Disturb the plan. Returns a provider that must stay in it or out of it for a while, or −1."""
    hires, cap, who = plan.hires[0], lattice.cap, plan.who
    kind = draw(state, plain(8)) if hires else 0
    if kind == 7 and hires > 1:
        first = draw(state, hires - 1)
        who[first], who[first + 1] = who[first + 1], who[first]
        return -1
    if kind >= 5 and cap > 1:
        if hires == cap or (kind == 6 and hires > 1):
            remove(plan, draw(state, hires))
        return _wedge(lattice, plan, spare, draw(state, plan.hires[0]), state)
    if kind <= 1:
        # Force in any provider, at any slot or together with a hire.
        provider = draw(state, lattice.providers)
        slot = draw(state, lattice.slots)
        if hires and draw(state, plain(2)):
            slot = plan.slot[draw(state, hires)]
        for k in range(hires):
            if who[k] == provider:
                remove(plan, k)
                break
        if plan.hires[0] == cap or (kind == 1 and plan.hires[0]):
            remove(plan, draw(state, plan.hires[0]))
        insert(plan, provider, slot)
        return provider
    first = draw(state, hires)
    if kind == 2 and hires > 1:
        second = (first + 1 + draw(state, hires - 1)) % hires
        who[first], who[second] = who[second], who[first]
        return -1
    leaver = who[first]
    remove(plan, first)
    if kind == 4:
        for _ in range(draw(state, hires)):
            remove(plan, draw(state, plan.hires[0]))
    return int(leaver)


@helper
def _mend(lattice: Lattice, plan: LatticePlan, spare: LatticePlan, kept: int) -> None:
    """Put the running hires first, and drop what passes the cap or the budget, but for `kept`."""
    copy_plan(plan, spare)
    hires, left = lattice.running_hires, lattice.budget
    for k in range(hires):
        plan.who[k], plan.slot[k] = k, 0
    if kept >= 0:
        left -= lattice.costs[kept]
    for k in range(spare.hires[0]):
        provider = spare.who[k]
        cost = 0.0 if provider == kept else lattice.costs[provider]
        if provider >= lattice.running_hires and hires < lattice.cap and cost <= left:
            plan.who[hires], plan.slot[hires] = provider, spare.slot[k]
            hires, left = hires + 1, left - cost
    plan.hires[0] = hires


@helper
def _from_starts(
    lattice: Lattice, starts: Floats, step: float, plan: LatticePlan, spare: LatticePlan
) -> None:
    plan.hires[0] = 0
    for provider in range(lattice.providers):
        if starts[provider] < np.inf and plan.hires[0] < lattice.cap:
            insert(plan, provider, int(lesser(starts[provider] / step + 0.5, lattice.slots - 1)))
    _mend(lattice, plan, spare, plain(-1))


@helper
def _is_alike(plan: LatticePlan, other: LatticePlan, slots_apart: int) -> bool:
    alike = plan.hires[0] == other.hires[0]
    for k in range(plan.hires[0] * alike):
        apart = plan.slot[k] - other.slot[k]
        alike &= (plan.who[k] == other.who[k]) & (apart * apart <= slots_apart * slots_apart)
    return bool(alike)


@helper
def _plan_at(space: Ints, number: int, cap: int) -> LatticePlan:
    hires = pointer(space, number * (2 * cap + 2))
    return LatticePlan(hires, pointer(hires, 1), pointer(hires, cap + 1))


def working_space(providers: int, classes: int, slots: int, cap: int) -> tuple[Ints, Floats]:
    """The two arrays that `search_lattice` divides up. One search at a time may use them."""
    integers = _SEEN + 2 + providers + slots + 1 + _PLANS * (2 * cap + 2)
    reals = 1 + 2 * (slots + 1) + classes * (cap + 1) + (classes + 1) * CELLS
    return np.zeros(integers, np.int64), np.zeros(reals)


@kernel(
    "(f8[:,:,::1], f8[:,:,::1], f8[::1], f8, f8[:,:,:,::1], f8[::1], f8[::1], f8, f8, i8, i8[::1],"
    " i8[:,::1], i8, f8, i8, i8[::1], f8[::1], f8[::1], f8[:,::1], i8, i8, f8, f8[::1], f8[::1])"
)
def search_lattice(
    running: Floats,
    missed: Floats,
    weights: Floats,
    final_value: float,
    delays: Floats,
    row_of: Floats,
    falls: Floats,
    budget: float,
    length_charge: float,
    running_hires: int,
    grid: Ints,
    next_jump: Ints,
    stride: int,
    step: float,
    cap: int,
    integers: Ints,
    reals: Floats,
    costs: Floats,
    seeds: Floats,
    kicks: int,
    work_limit: int,
    stake: float,
    starts: Floats,
    chances: Floats,
) -> tuple[float, float]:
    """Search from each row of `seeds` (a start per provider, or infinity), then from kicks.

    Most of a long plan is hires that are almost never made, and they would take most of the time.
    So the search ignores hires that gain less than `_ROUGHNESS` times `stake`, or times the loss if
    that is less. If `stake` is infinite, the best plan gets those details at the end.

    Fills `starts`, and `chances` of a hire. Returns the failure probability and the part of the
    loss that does not depend on costs.
    """
    classes, providers, slots = running.shape
    work, tolerance = pointer(integers, _SEEN), pointer(reals, 0)
    state, barred, stakes = pointer(work, 1), pointer(work, 2), pointer(reals, 2 * slots + 3)
    lattice = Lattice(
        providers,
        classes,
        slots,
        cap,
        running_hires,
        budget,
        length_charge,
        final_value,
        pointer(weights, 0),
        pointer(costs, 0),
        pointer(running, 0),
        pointer(missed, 0),
        delays.shape[2],
        pointer(delays, 0),
        pointer(row_of, 0),
        pointer(falls, 0),
        pointer(grid, 0),
        next_jump.size > 0,
        pointer(next_jump, 0),
        work,
        tolerance,
        barred,
        pointer(integers, 0),
        pointer(barred, providers),
        pointer(reals, 1),
        stakes,
        pointer(stakes, classes * (cap + 1)),
    )
    space = pointer(barred, providers + slots + 1)
    best, current = _plan_at(space, plain(0), cap), _plan_at(space, plain(1), cap)
    trial, seed = _plan_at(space, plain(2), cap), _plan_at(space, plain(3), cap)
    spare = _plan_at(space, plain(4), cap)
    work[0], state[0], tolerance[0] = work_limit, 20240607, 0.0
    for k in range(_SEEN):
        lattice.seen[k] = -1
    for k in range(running_hires):
        barred[k] = 1
    best.hires[0] = 0
    _mend(lattice, best, spare, plain(-1))
    copy_plan(best, current)
    copy_plan(best, seed)
    best_loss = current_loss = seed_loss = idle_loss = loss_of(lattice, best)

    count = seeds.shape[0]
    for attempt in range(count):
        _from_starts(lattice, pointer(seeds, attempt * providers), step, trial, spare)
        loss = loss_of(lattice, trial)
        if loss < seed_loss:
            copy_plan(trial, seed)
            seed_loss = loss
    at_stake = lesser(lesser(stake, 1.0), lesser(seed_loss, idle_loss - seed_loss))
    tolerance[0] = _ROUGHNESS * at_stake

    for attempt in range(count + kicks):
        frozen = plain(-1)
        if attempt < count:
            _from_starts(lattice, pointer(seeds, attempt * providers), step, trial, spare)
        elif work[0] > 0:
            copy_plan(current, trial)
            frozen = _kick(lattice, trial, spare, state)
            if running_hires or budget < np.inf:
                _mend(lattice, trial, spare, frozen)
        else:
            break
        # Respacing can undo a kick, by moving a newcomer to where it does no harm.
        respace = frozen < 0 or attempt % 2 == 1
        if not _is_new(lattice, trial, frozen + (1 + respace) * (providers + 1)):
            continue
        if respace:
            _respace(lattice, trial, spare)
        if frozen >= 0:
            barred[frozen] += 1
            loss = _descend(lattice, trial, stride, frozen)
            barred[frozen] -= 1
            if loss == np.inf:
                continue
        loss = _descend(lattice, trial, stride, plain(-1))
        if loss == np.inf:
            continue
        if loss < best_loss * 1.01:
            if loss >= best_loss and _is_alike(trial, best, stride // 2):
                copy_plan(best, current)
                current_loss = best_loss
                continue
            loss = retime(lattice, trial, greater(stride // 2, 1), plain(1))
        # Slightly worse plans are accepted, so that the search can cross a ridge.
        rounding = 1e-13 * (1 + loss)
        if loss < current_loss + rounding or loss < best_loss * 1.02:
            copy_plan(trial, current)
            current_loss = loss
        if loss < best_loss - rounding:
            copy_plan(trial, best)
            best_loss = loss

    tolerance[0] = 0.0
    if seed_loss < loss_of(lattice, best) - 1e-13 * (1 + seed_loss):
        copy_plan(seed, best)
    if stake == np.inf:
        work[0] = work_limit // 4
        _descend(lattice, best, stride, plain(-2))
        retime(lattice, best, greater(stride // 2, 1), plain(1))
    fixed_loss, failure = loss_of(lattice, best), 0.0

    for k in range(providers):
        starts[k], chances[k] = np.inf, 0.0
    for z in range(classes):
        all_missed, first = lattice.weights[z], z * providers
        for k in range(best.hires[0]):
            provider, slot, chance = best.who[k], best.slot[k], lattice.weights[z]
            all_missed *= lattice.missed[(first + provider) * slots + slot]
            for j in range(k):
                chance *= lattice.running[(first + best.who[j]) * slots + slot - best.slot[j]]
            starts[provider] = slot * step
            chances[provider] += chance
            fixed_loss -= chance * lattice.costs[provider]
        failure += all_missed
    return failure, fixed_loss
