"""Scoring and improving one plan whose starts lie on a lattice.

A plan is an array of two rows, providers and their slots, sorted by slot. Its last column holds
the number of hires. Indices are cast to unsigned to spare numba's check for negative ones.
"""

from typing import NamedTuple

from numpy import uint64

from ..fields import Floats, Ints
from .compiling import helper, plain, summing

# Among plans that are otherwise equal, these charges prefer fewer hires and earlier ones.
HIRE_CHARGE = 1e-10
DELAY_CHARGE = 2e-8


class Lattice(NamedTuple):
    running: Floats
    """By class, provider and lag: no result yet. It is 1 at lag 0."""
    missed: Floats
    """By class, provider and slot: no result by the deadline after a start there."""
    weights: Floats
    costs: Floats
    value: float
    """What a result at the deadline is worth."""
    delays: Floats
    """By class, provider, row and cell: the mean chance of no result yet. See `Delays`."""
    rows: Floats
    falls: Floats
    at_risk: Floats
    """By class and cell: the value that the plan last scored loses there."""
    budget: float
    running_hires: int
    """So many providers, from 0 on, open every plan."""
    grid: Ints
    """The waits that are always tried."""
    next_jump: Ints
    """By provider and lag: the next lag at which survival jumps. Empty if it never does."""
    work: Ints
    """A count of table look-ups, by which the search is bounded."""
    tolerance: float
    """A hire must gain this much, and any other move a tenth of it."""


class Scratch(NamedTuple):
    stakes: Floats
    slots: Ints
    waiting: Floats
    barred: Ints
    """Per provider: above 0 if it may neither join the plan nor leave it."""
    spare: Ints


@helper
def copy_plan(source: Ints, target: Ints) -> None:
    for k in range(source[0, -1]):
        target[0, k], target[1, k] = source[0, k], source[1, k]
    target[0, -1] = source[0, -1]


@helper
def insert(plan: Ints, provider: int, slot: int) -> None:
    k = plan[0, -1]
    while k > 0 and plan[1, k - 1] > slot:
        plan[0, k], plan[1, k] = plan[0, k - 1], plan[1, k - 1]
        k -= 1
    plan[0, k], plan[1, k] = provider, slot
    plan[0, -1] += 1


@helper
def remove(plan: Ints, position: int) -> None:
    plan[0, -1] -= 1
    for k in range(position, plan[0, -1]):
        plan[0, k], plan[1, k] = plan[0, k + 1], plan[1, k + 1]


@summing
def _delay_loss(lattice: Lattice, plan: Ints, z: int) -> float:
    """The value that a plan loses by waiting, in one class. It fills that row of `at_risk`."""
    delays, at_risk, cells = lattice.delays, lattice.at_risk, uint64(len(lattice.falls))
    for q in range(cells):
        at_risk[z, q] = lattice.falls[q]
    for k in range(plan[0, -1]):
        provider, place = uint64(plan[0, k]), lattice.rows[uint64(plan[1, k])]
        row = uint64(place)
        after, part = row + uint64(1), place - row
        for q in range(cells):
            early = delays[z, provider, row, q]
            at_risk[z, q] *= early + part * (delays[z, provider, after, q] - early)
    loss = 0.0
    for q in range(cells):
        loss += at_risk[z, q]
    lattice.work[0] += (plan[0, -1] + 2) * (len(lattice.falls) // 4 + 4)
    return loss


@summing
def _delay_saved(lattice: Lattice, z: int, provider: int, slot: int) -> float:
    """How much of `at_risk` a newcomer would save."""
    delays, place = lattice.delays, lattice.rows[uint64(slot)]
    row = uint64(place)
    after, part, saved = row + uint64(1), place - row, 0.0
    for q in range(uint64(len(lattice.falls))):
        early = delays[z, provider, row, q]
        saved += lattice.at_risk[z, q] * (
            1 - early - part * (delays[z, provider, after, q] - early)
        )
    return saved


@helper
def loss_of(lattice: Lattice, plan: Ints) -> float:
    hires = plan[0, -1]
    per_slot = DELAY_CHARGE / lattice.running.shape[2]
    loss = 0.0
    for z in range(len(lattice.weights)):
        failure, spend = lattice.value, 0.0
        for k in range(hires):
            provider, slot = uint64(plan[0, k]), plan[1, k]
            failure *= lattice.missed[z, provider, uint64(slot)]
            cost = lattice.costs[provider]
            for j in range(k):
                cost *= lattice.running[z, uint64(plan[0, j]), uint64(slot - plan[1, j])]
            spend += cost + HIRE_CHARGE + lattice.tolerance + per_slot * slot
        if len(lattice.falls):
            failure += _delay_loss(lattice, plan, z)
        loss += lattice.weights[z] * (failure + spend)
    lattice.work[0] += len(lattice.weights) * (hires * hires // 2 + 4)
    return loss


@helper
def best_newcomer(
    lattice: Lattice, scratch: Scratch, plan: Ints, vacated: int, to_beat: float
) -> tuple[int, int]:
    """The provider and slot that cut the loss most, if by more than `to_beat`, or else −1."""
    running, missed = lattice.running, lattice.missed
    stakes, slots, waiting, barred, _ = scratch
    hires, classes = plan[0, -1], len(lattice.weights)

    count = _starts_to_try(lattice, plan, hires, plain(0), slots)
    c = count
    while slots[c - 1] > vacated:
        slots[c] = slots[c - 1]
        c -= 1
    slots[c] = vacated
    count += 1
    for c in range(count):
        waiting[c] = 0.0
    # A stake is a loss that a newcomer's result would avert: a later hire, or failure.
    for z in range(classes):
        failure = lattice.weights[z] * lattice.value
        for k in range(hires):
            failure *= missed[z, uint64(plan[0, k]), uint64(plan[1, k])]
            stake = lattice.weights[z] * lattice.costs[uint64(plan[0, k])]
            for j in range(k):
                stake *= running[z, uint64(plan[0, j]), uint64(plan[1, k] - plan[1, j])]
            stakes[z, k] = stake
        stakes[z, hires] = failure
        if len(lattice.falls):
            _delay_loss(lattice, plan, z)
        for c in range(count):
            chance = lattice.weights[z]
            for j in range(hires):
                if plan[1, j] >= slots[c]:
                    break
                chance *= running[z, uint64(plan[0, j]), uint64(slots[c] - plan[1, j])]
            waiting[c] += chance

    left = lattice.budget
    for k in range(hires):
        barred[plan[0, k]] += 1
        left -= lattice.costs[plan[0, k]]
    per_slot = DELAY_CHARGE / running.shape[2]
    best_provider, best_slot, tried = -1, 0, count
    for provider in range(len(barred)):
        cost = lattice.costs[provider]
        if barred[provider] or cost > left:
            continue
        c = 0
        while True:
            tried += 1
            slot = slots[uint64(c)]
            benefit = -HIRE_CHARGE - lattice.tolerance - per_slot * slot
            for z in range(classes):
                benefit += stakes[z, uint64(hires)] * (1 - missed[z, provider, uint64(slot)])
                if len(lattice.falls):
                    benefit += lattice.weights[z] * _delay_saved(lattice, z, provider, slot)
                k = hires - 1
                while k >= 0 and plan[1, uint64(k)] > slot:
                    lag = uint64(plan[1, uint64(k)] - slot)
                    benefit += stakes[z, uint64(k)] * (1 - running[z, provider, lag])
                    k -= 1
            if benefit - cost * waiting[uint64(c)] > to_beat:
                to_beat = benefit - cost * waiting[uint64(c)] + 1e-14
                best_provider, best_slot = provider, slot
            # Benefit and price both fall with time, so slots that still cost too much are skipped.
            affordable = benefit - to_beat
            if c == count - 1 or cost * waiting[uint64(count - 1)] >= affordable:
                break
            c += 1
            while cost * waiting[uint64(c)] >= affordable:
                c += 1
    for k in range(hires):
        barred[plan[0, k]] -= 1
    lattice.work[0] += tried * classes * (hires // 2 + 4 + len(lattice.falls) // 3)
    return best_provider, best_slot


@helper
def retime(lattice: Lattice, plan: Ints, step: int, finest: int) -> float:
    """Shift single hires and whole tails, by ever smaller steps, for as long as that helps."""
    hires, last_slot = plan[0, -1], lattice.running.shape[2] - 1
    for k in range(hires - 1, -1, -1):
        plan[1, k] -= plan[1, 0]
    loss = loss_of(lattice, plan)
    while step >= finest:
        before = loss
        for first in range(max(lattice.running_hires, 1), hires):
            for move in range(4 if first < hires - 1 else 2):
                end = hires if move < 2 else first + 1
                while lattice.work[0] < lattice.work[1]:
                    if move % 2:
                        ceiling = last_slot if end == hires else plan[1, end]
                        shift = min(step, ceiling - plan[1, end - 1])
                    else:
                        shift = max(-step, plan[1, first - 1] - plan[1, first])
                    if shift == 0:
                        break
                    for k in range(first, end):
                        plan[1, k] += shift
                    shifted = loss_of(lattice, plan)
                    if shifted < loss - noise(lattice, loss):
                        loss = shifted
                        continue
                    for k in range(first, end):
                        plan[1, k] -= shift
                    break
        if loss == before or step > finest:
            step //= 2
    return loss


@helper
def delay(source: Ints, target: Ints, first: int, shift: int, last_slot: int) -> None:
    """Copy a plan with its hires from `first` on shifted. Those that pass the end are dropped."""
    kept = 0
    for k in range(source[0, -1]):
        slot = source[1, k] + (shift if k >= first else 0)
        if slot <= last_slot:
            target[0, k], target[1, k] = source[0, k], slot
            kept += 1
    target[0, -1] = kept


@helper
def best_delay(lattice: Lattice, scratch: Scratch, plan: Ints, first: int) -> tuple[float, int]:
    """The least loss from shifting the hires from `first` on, by any amount, and that shift."""
    last_slot = lattice.running.shape[2] - 1
    least, best_shift = loss_of(lattice, plan), 0
    for c in range(_starts_to_try(lattice, plan, first, plan[1, first - 1], scratch.slots)):
        shift = scratch.slots[c] - plan[1, first]
        delay(plan, scratch.spare, first, shift, last_slot)
        loss = loss_of(lattice, scratch.spare)
        if loss < least - noise(lattice, least):
            least, best_shift = loss, shift
    return least, best_shift


@helper
def _starts_to_try(lattice: Lattice, plan: Ints, hires: int, earliest: int, slots: Ints) -> int:
    """Fills `slots` with rising starts for a provider that joins the first `hires`. Counts them."""
    last_slot, grid = lattice.running.shape[2] - 1, lattice.grid
    slot, count, on_grid = earliest, 0, 0
    while slot <= last_slot:
        slots[count] = slot
        count += 1
        while on_grid < len(grid) and earliest + grid[on_grid] <= slot:
            on_grid += 1
        following = earliest + grid[on_grid] if on_grid < len(grid) else last_slot + 1
        for k in range(hires if len(lattice.next_jump) else 0):
            lag = uint64(max(slot - plan[1, k], 0))
            following = min(following, plan[1, k] + lattice.next_jump[uint64(plan[0, k]), lag])
        slot = following
    return count


@helper
def noise(lattice: Lattice, loss: float) -> float:
    """Differences below this are rounding or not worth the time, and must not steer the search."""
    return 1e-13 * (1 + abs(loss)) + 0.1 * lattice.tolerance
