"""Scoring and improving one plan whose starts lie on a lattice.

Every table is a flat pointer. Those by class and provider begin at `z * providers + provider` rows.
"""

from typing import NamedTuple

from ..fields import Floats, Ints
from .compiling import helper, plain
from .primitives import CELLS, greater, lesser, pointer, total, weigh

# Among plans that are otherwise equal, these charges prefer fewer hires and earlier ones.
HIRE_CHARGE = 1e-10
DELAY_CHARGE = 2e-8
SHORT_PLAN = 6


class LatticePlan(NamedTuple):
    """Hires, sorted by slot."""

    hires: Ints
    """Their number, in one cell."""
    who: Ints
    slot: Ints


class Lattice(NamedTuple):
    """One search's tables and working space."""

    providers: int
    classes: int
    slots: int
    cap: int
    running_hires: int
    """So many providers, from 0 on, open every plan."""
    budget: float
    length_charge: float
    """A plan is charged this times the square of its hires beyond `SHORT_PLAN`."""
    final_value: float
    weights: Floats
    costs: Floats
    running: Floats
    """By class, provider and lag: no result yet. It is 1 at lag 0."""
    missed: Floats
    """By class, provider and slot: no result by the deadline after a start there."""
    delay_rows: int
    """It is 0 if the value is level. For this and the next three, see `Delays`."""
    delays: Floats
    row_of: Floats
    falls: Floats
    grid: Ints
    """The waits that are always tried, and then one past the last slot."""
    has_jumps: bool
    next_jump: Ints
    """By provider and lag: the next lag at which survival jumps."""
    work: Ints
    """The table look-ups that are left. They bound the search, where a clock would not repeat."""
    tolerance: Floats
    """A hire must gain this much, and any other move a tenth of it."""
    barred: Ints
    """By provider: above 0 if it may neither join the plan nor leave it."""
    seen: Ints
    """Digests of the plans that the search has been through."""
    tried: Ints
    waiting: Floats
    stakes: Floats
    at_risk: Floats
    """By class and cell: the value that the plan last scored loses there. Then a spare row."""


@helper
def copy_plan(source: LatticePlan, target: LatticePlan) -> None:
    for k in range(source.hires[0]):
        target.who[k], target.slot[k] = source.who[k], source.slot[k]
    target.hires[0] = source.hires[0]


@helper
def insert(plan: LatticePlan, provider: int, slot: int) -> None:
    k = plan.hires[0]
    while k > 0 and plan.slot[k - 1] > slot:
        plan.who[k], plan.slot[k] = plan.who[k - 1], plan.slot[k - 1]
        k -= 1
    plan.who[k], plan.slot[k] = provider, slot
    plan.hires[0] += 1


@helper
def remove(plan: LatticePlan, position: int) -> None:
    plan.hires[0] -= 1
    while position < plan.hires[0]:
        plan.who[position] = plan.who[position + 1]
        plan.slot[position] = plan.slot[position + 1]
        position += 1


@helper
def loss_of(lattice: Lattice, plan: LatticePlan) -> float:
    """The plan's loss. Leaves its parts in `stakes`, by class, and in `at_risk`."""
    hires, who, slots, width = plan.hires[0], plan.who, plan.slot, lattice.slots
    beyond = greater(hires - SHORT_PLAN, 0)
    loss = hires * (HIRE_CHARGE + lattice.tolerance[0]) + lattice.length_charge * beyond * beyond
    slot_sum = looks = 0
    for z in range(lattice.classes):
        first, weight = z * lattice.providers, lattice.weights[z]
        running, stakes = pointer(lattice.running, first * width), z * (lattice.cap + 1)
        failure, slot_sum = weight * lattice.final_value, 0
        at_risk, source = pointer(lattice.at_risk, z * CELLS), lattice.falls
        shared, chance = -1, weight  # Hires in one slot have one chance.
        for k in range(hires):
            provider, slot = who[k], slots[k]
            slot_sum += slot
            failure *= lattice.missed[(first + provider) * width + slot]
            if slot != shared:
                shared, chance, j = slot, weight, 0
                looks += k
                while j < k:
                    chance *= running[who[j] * width + slot - slots[j]]
                    j += 1
            stake = chance * lattice.costs[provider]
            lattice.stakes[stakes + k] = stake
            loss += stake
            if lattice.delay_rows:
                row = int(lattice.row_of[slot])
                rows = pointer(
                    lattice.delays, ((first + provider) * lattice.delay_rows + row) * CELLS
                )
                weigh(at_risk, source, rows, lattice.row_of[slot] - row)
                source = at_risk
        lattice.stakes[stakes + hires] = failure
        loss += failure
        if lattice.delay_rows:
            loss += weight * total(source)
    lattice.work[0] -= looks + lattice.classes * (hires * (1 + 6 * (lattice.delay_rows > 0)) + 4)
    return float(loss + DELAY_CHARGE / width * slot_sum)


@helper
def _averted(lattice: Lattice, plan: LatticePlan, z: int, row: int, slot: int) -> float:
    """The stakes in one class that a start at `slot` would save: later hires, and failure."""
    hires, stakes = plan.hires[0], pointer(lattice.stakes, z * (lattice.cap + 1))
    averted = stakes[hires] * (1 - lattice.missed[row * lattice.slots + slot])
    running, k = pointer(lattice.running, row * lattice.slots - slot), hires - 1
    while k >= 0 and plan.slot[k] > slot:
        averted += stakes[k] * (1 - running[plan.slot[k]])
        k -= 1
    return float(averted)


@helper
def best_newcomer(
    lattice: Lattice, plan: LatticePlan, vacated: int, free: int, to_beat: float
) -> tuple[int, int]:
    """The provider and slot that cut the loss most, if by more than `to_beat`, or else −1.

    The plan must be the one last scored. Unless `free` is −1, only that provider is tried at every
    start, and the others next to `vacated`.
    """
    hires, who, slots, width = plan.hires[0], plan.who, plan.slot, lattice.slots
    tried, waiting, barred = lattice.tried, lattice.waiting, lattice.barred

    last = c = starts_to_try(lattice, plan, hires, plain(0))
    while tried[c - 1] > vacated:
        tried[c] = tried[c - 1]
        c -= 1
    tried[c] = vacated
    soonest, latest = 0, last
    if free >= 0:
        soonest, latest = greater(c - 1, 0), lesser(c + 1, last)
    for z in range(lattice.classes):
        chances = pointer(waiting, width + 1 if z else 0)
        for c in range(last + 1):
            chances[c] = lattice.weights[z]
        for k in range(hires):
            running = pointer(lattice.running, (z * lattice.providers + who[k]) * width - slots[k])
            c, hired = last, slots[k]
            while tried[c] > hired:
                chances[c] *= running[tried[c]]
                c -= 1
        for c in range(last + 1 if z else 0):
            waiting[c] += chances[c]

    left = lattice.budget
    for k in range(hires):
        barred[who[k]] += 1
        left -= lattice.costs[who[k]]
    best_provider, best_slot, looks = -1, 0, last + 1
    spare = pointer(lattice.at_risk, lattice.classes * CELLS)
    charge = HIRE_CHARGE + lattice.tolerance[0]
    charge += lattice.length_charge * greater(2 * (hires - SHORT_PLAN) + 1, 0)
    for provider in range(lattice.providers):
        cost = lattice.costs[provider]
        c, end = (0, last) if provider == free else (soonest, latest)
        while not barred[provider] and cost <= left:
            looks += 1
            slot = tried[c]
            benefit = -charge - DELAY_CHARGE / width * slot
            for z in range(lattice.classes):
                own = z * lattice.providers + provider
                benefit += _averted(lattice, plan, z, own, slot)
                if lattice.delay_rows:
                    at_risk = pointer(lattice.at_risk, z * CELLS) if hires else lattice.falls
                    row = int(lattice.row_of[slot])
                    rows = pointer(lattice.delays, (own * lattice.delay_rows + row) * CELLS)
                    weigh(spare, at_risk, rows, lattice.row_of[slot] - row)
                    benefit += lattice.weights[z] * (total(at_risk) - total(spare))
            if benefit - cost * waiting[c] > to_beat:
                to_beat = benefit - cost * waiting[c] + 1e-14
                best_provider, best_slot = provider, slot
            # Benefit and price both fall with time, so slots that still cost too much are skipped.
            if c == end or not cost * waiting[end] < benefit - to_beat:
                break
            c += 1
            while cost * waiting[c] >= benefit - to_beat:
                c += 1
    for k in range(hires):
        barred[who[k]] -= 1
    lattice.work[0] -= looks * lattice.classes * (hires // 2 + 4 + 8 * (lattice.delay_rows > 0))
    return best_provider, best_slot


@helper
def retime(lattice: Lattice, plan: LatticePlan, step: int, finest: int) -> float:
    """Shift single hires and whole tails, by ever smaller steps, for as long as that helps."""
    hires, slots = plan.hires[0], plan.slot
    shift = slots[0]
    for k in range(hires):
        slots[k] -= shift
    loss = loss_of(lattice, plan)
    while step >= finest:
        before = loss
        for first in range(greater(lattice.running_hires, 1), hires):
            for move in range(4 if first < hires - 1 else 2):
                end = hires if move < 2 else first + 1
                while lattice.work[0] > 0:
                    if move % 2:
                        ceiling = lattice.slots - 1 if end == hires else slots[end]
                        shift = lesser(step, ceiling - slots[end - 1])
                    else:
                        shift = greater(-step, slots[first - 1] - slots[first])
                    if shift == 0:
                        break
                    for k in range(first, end):
                        slots[k] += shift
                    shifted = loss_of(lattice, plan)
                    if not shifted < loss - noise(lattice, loss):
                        for k in range(first, end):
                            slots[k] -= shift
                        break
                    loss = shifted
        if loss == before or step > finest:
            step //= 2
    return loss


@helper
def delay(source: LatticePlan, target: LatticePlan, first: int, shift: int, slots: int) -> None:
    """Copy a plan with its hires from `first` on shifted. Those that pass the end are dropped."""
    k = 0
    while k < source.hires[0] and source.slot[k] + shift * (k >= first) < slots:
        target.who[k], target.slot[k] = source.who[k], source.slot[k] + shift * (k >= first)
        k += 1
    target.hires[0] = k


@helper
def best_delay(
    lattice: Lattice, plan: LatticePlan, spare: LatticePlan, first: int
) -> tuple[float, int]:
    """The least loss from shifting the hires from `first` on, by any amount, and that shift."""
    least, best_shift = loss_of(lattice, plan), 0
    count = starts_to_try(lattice, plan, first, plan.slot[first - 1])
    now = 0
    while now < count and lattice.tried[now] <= plan.slot[first]:
        now += 1
    # Going earlier, the shifted hires only cost more. Going later, the rest of the loss only grows.
    # So each direction ends where that part alone is too much.
    c, step = now - 1, -1
    while c < count:
        ended = c < 0
        if not ended:
            shift = lattice.tried[c] - plan.slot[first]
            delay(plan, spare, first, shift, lattice.slots)
            loss, before, after = loss_of(lattice, spare), 0.0, 0.0
            if loss < least - noise(lattice, least):
                least, best_shift = loss, shift
            for z in range(lattice.classes):
                for k in range(spare.hires[0]):
                    stake = lattice.stakes[z * (lattice.cap + 1) + k]
                    before, after = before + stake * (k < first), after + stake * (k >= first)
            hires = spare.hires[0]
            charges = hires * (lattice.tolerance[0] + lattice.length_charge * hires + DELAY_CHARGE)
            ended = (before + after if step < 0 else loss - after - charges) > least
        if ended and step > 0:
            break
        c, step = (now, 1) if ended else (c + step, step)
    return least, best_shift


@helper
def starts_to_try(lattice: Lattice, plan: LatticePlan, hires: int, earliest: int) -> int:
    """Fills `tried` with rising starts for a provider that joins the first `hires`. Counts them."""
    slot, count, on_grid = earliest, 0, 0
    while slot < lattice.slots:
        lattice.tried[count] = slot
        count += 1
        if not lattice.has_jumps:
            slot = earliest + lattice.grid[count]
            continue
        while earliest + lattice.grid[on_grid] <= slot:
            on_grid += 1
        following = earliest + lattice.grid[on_grid]
        for k in range(hires):
            jump = lattice.next_jump[plan.who[k] * lattice.slots + greater(slot - plan.slot[k], 0)]
            following = lesser(following, plan.slot[k] + jump)
        slot = following
    return count


@helper
def noise(lattice: Lattice, loss: float) -> float:
    """Differences below this are rounding or not worth the time, and must not steer the search."""
    return float(1e-13 * (1 + loss) + 0.1 * lattice.tolerance[0])
