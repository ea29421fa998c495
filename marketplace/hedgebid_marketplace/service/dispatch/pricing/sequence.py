"""The plan for short work whose value is level, which needs no search.

If every provider is done long before the horizon, nothing is gained by overlapping them. The
horizon is cut into equal slots, and providers take them in order of virtual cost for each result.
Raising a bid can only move a provider to a later slot, where it is hired less often. So paying the
area under its hire probability, as the solver does, is truthful, and here that area is a short sum.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hedgebid_broker.protocol.messages import Award, AwardedHire, BestSingle
from hedgebid_broker.protocol.money import MILLION

SLOTS, FEWEST_HIRES = 6, 4
LOST = 1e-4
"""The most chance of a result that may be given up by leaving providers out of the plan."""


class Chances(NamedTuple):
    """One provider, for one length of slot."""

    waiting: Sequence[float]
    """The chance of no result after 0, 1, ... `SLOTS` slots."""
    median: float
    settled: bool
    """Whether nearly all of its results come within one slot."""
    doubted: bool = False
    """Whether it is thought to miss at times, which a trial might disprove."""


class _Ranked(NamedTuple):
    rank: float  # the virtual cost for each result, in millionths
    miss: float
    name: str
    cost: int
    waiting: Sequence[float]


def length(chances: Sequence[Chances], cap: int | None) -> int:
    """How many hires to plan, or 0 if the choice of them is a matter for the solver."""
    misses = sorted([each.waiting[1] for each in chances])
    most = min(len(misses), SLOTS, SLOTS if cap is None else cap)
    if not most or misses[0] > 0.5:
        return 0
    for hires in range(min(FEWEST_HIRES, most), most + 1):
        if hires == len(misses) or math.prod(misses[-hires:]) <= LOST:
            return hires
    return 0


def in_sequence(
    costs: Mapping[str, int],
    chances: Mapping[str, Chances],
    *,
    hires: int,
    value: float,
    horizon: float,
    max_price: int,
    posted: bool,
    tried: str | None,
    suspended: tuple[str, ...],
) -> Award:
    """The award for costs that are uniform from 0 to `max_price`, or posted.

    The provider that is `tried` is ranked as if it never missed.
    """
    markup, worth = 1 if posted else 2, value * MILLION
    ranked = [
        (markup * cost / (1 - miss) if miss < 1 else math.inf, miss, name)
        for name, cost in costs.items()
        for miss in (0.0 if name == tried else chances[name].waiting[1],)
    ]
    ranked.sort()
    order = [
        _Ranked(rank, miss, name, costs[name], chances[name].waiting)
        for rank, miss, name in ranked[: hires + 1]
        if rank < worth
    ]
    plan, slot, spend, virtual_spend, time = [], horizon / SLOTS, 0.0, 0.0, 0.0
    for place, entry in enumerate(order[:hires]):
        # What is free is started at once, as the solver would.
        start, chance = (place * slot, _reach(order, place, place)) if entry.cost else (0.0, 1.0)
        if chance <= 0:
            break
        payment = entry.cost
        if not posted:
            highest = min(max_price, worth * (1 - entry.miss) / markup)
            rent = _rent(entry, order[:place] + order[place + 1 :], place, hires, highest)
            payment = min(entry.cost + round(rent / chance), max_price)
        plan.append(
            AwardedHire(provider=entry.name, start=start, payment=payment, hire_probability=chance)
        )
        spend += chance * payment / MILLION
        virtual_spend += chance * markup * entry.cost / MILLION
        if entry.cost or not place:
            time += chance * (1 - entry.waiting[1]) * (start + chances[entry.name].median)
    if not plan:
        return Award(bidders=len(costs), suspended=suspended)
    success = 1 - _reach(order, len(plan), SLOTS)
    surplus, name, missed = max(
        (value * (1 - e.waiting[-1]) - markup * e.cost / MILLION, e.name, e.waiting[-1])
        for e in order
    )
    return Award(
        plan=tuple(plan),
        success_probability=success,
        virtual_surplus=value * success - virtual_spend,
        expected_spend=spend,
        expected_time=time / success if success else None,
        best_single=BestSingle(
            provider=name, success_probability=1 - missed, virtual_surplus=surplus
        ),
        suspended=suspended,
        bidders=len(costs),
    )


def _reach(order: Sequence[_Ranked], count: int, slot: int) -> float:
    """The chance that the first `count` have no result when `slot` begins."""
    chance = 1.0
    for place in range(count):
        entry = order[place]
        chance *= entry.waiting[slot - place if entry.cost else slot]
    return chance


def _rent(entry: _Ranked, rivals: list[_Ranked], place: int, hires: int, highest: float) -> float:
    """The area under the hire probability, as the bid rises past one rival after another."""
    rent, bid = 0.0, float(entry.cost)
    for later in range(place, hires):
        passes = rivals[later].rank * (1 - entry.miss) / 2 if later < len(rivals) else highest
        passes = min(passes, highest)
        if passes > bid:
            rent += (passes - bid) * _reach(rivals, later, later)
            bid = passes
        if passes >= highest:
            break
    return rent
