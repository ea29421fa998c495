"""Iterated local search over orders of exponential providers.

An order is an array whose last element holds the number of hires.
"""

from typing import NamedTuple

import numpy as np

from ..fields import Floats, Ints
from .compiling import helper, kernel, plain
from .draws import draw
from .orderings import order_loss

_SHORTLIST = 14
_WILDCARDS = 4


class _Search(NamedTuple):
    rates: Floats
    costs: Floats
    value: float
    pools: Floats
    trial: Ints
    promise: Floats
    """Per provider: how much worse the best plan that took it in was, when last tried."""
    work: Ints


@helper
def _edit(source: Ints, target: Ints, out: int, provider: int, place: int) -> None:
    """Copy an order without its position `out`, and with `provider` at `place`. −1 skips either."""
    hires = 0
    for k in range(source[-1]):
        if k != out:
            target[hires + (0 <= place <= hires)] = source[k]
            hires += 1
    if place >= 0:
        target[place] = provider
        hires += 1
    target[-1] = hires


@helper
def _loss(search: _Search, order: Ints) -> float:
    search.work[0] += order[-1] + 1
    return order_loss(order, order[-1], search.rates, search.costs, search.value, search.pools)


@helper
def _descend(search: _Search, order: Ints, candidates: Ints, count: int, barred: int) -> float:
    """Give each provider in turn its best move, until a whole round changes nothing."""
    trial, loss = search.trial, _loss(search, order)
    turn = unchanged = 0
    while unchanged < order[-1] + count and search.work[0] < search.work[1]:
        hires = order[-1]
        turn = (turn + 1) % (hires + count)
        unchanged += 1
        provider = order[turn] if turn < hires else candidates[turn - hires]
        outside = turn >= hires and provider != barred
        for k in range(hires):
            outside &= order[k] != provider
        if turn >= hires and not outside:
            continue
        least, best_out, best_place = np.inf, -1, -1
        # An outsider replaces a hire or joins them. A hire leaves or moves.
        moves = hires + 1
        if outside:
            moves = hires if hires == len(order) - 1 else 2 * hires + 1
        for move in range(moves):
            if not outside:
                out, place = turn, move - 1
            elif move < hires:
                out = place = move
            else:
                out, place = -1, move - hires
            if place == turn and not outside:
                continue
            _edit(order, trial, out, provider, place)
            moved = _loss(search, trial)
            if moved < least:
                least, best_out, best_place = moved, out, place
        search.promise[provider] = least - loss if outside else 0.0
        if least < loss - 1e-13 * (1 + loss):
            _edit(order, trial, best_out, provider, best_place)
            _edit(trial, order, -1, -1, -1)
            loss, unchanged = least, 0
    return loss


@helper
def _shortlist(promise: Floats, candidates: Ints, state: Ints, wanted: int) -> int:
    """Move the most promising providers to the front of `candidates`, then a few at random."""
    count = min(wanted + _WILDCARDS, len(candidates))
    for k in range(count):
        pick = k + draw(state, len(candidates) - k)
        for other in range(k, len(candidates)):
            if k < wanted and promise[candidates[other]] < promise[candidates[pick]]:
                pick = other
        candidates[k], candidates[pick] = candidates[pick], candidates[k]
    return count


@kernel("(f8[::1], f8[::1], f8, i8[::1], i8[:,::1], i8, i8, i8[::1])")
def search_orders(
    rates: Floats,
    costs: Floats,
    value: float,
    candidates: Ints,
    seeds: Ints,
    kicks: int,
    work_limit: int,
    best: Ints,
) -> None:
    """Search from each order in `seeds`, then from kicks, and leave the result in `best`."""
    cap = len(best) - 1
    rows = np.empty((4, max(cap + 1, 3)), np.int64)
    current, order, trial = rows[0, : cap + 1], rows[1, : cap + 1], rows[2, : cap + 1]
    work, state = rows[3, :2], rows[3, 2:]
    work[0], work[1], state[0] = 0, work_limit, 20240607
    promise = np.zeros(len(rates))
    search = _Search(rates, costs, value, np.empty((cap + 1, 4)), trial, promise, work)
    best[-1] = current[-1] = 0
    best_loss, none = value, plain(-1)
    for attempt in range(len(seeds) + kicks):
        barred, count = none, len(candidates)
        if attempt < len(seeds):
            _edit(seeds[attempt], order, none, none, none)
        elif work[0] < work_limit:
            _edit(current, order, none, none, none)
            for _ in range(1 + draw(state, 3)):
                out = draw(state, order[-1]) if order[-1] else none
                provider = candidates[draw(state, len(candidates))]
                place = draw(state, max(order[-1], 1)) if draw(state, 2) else none
                for k in range(order[-1]):
                    if order[k] == provider:
                        out = k
                if out >= 0 and order[out] != provider:
                    barred = order[out]
                _edit(order, trial, out, provider, place)
                _edit(trial, order, none, none, none)
            count = _shortlist(promise, candidates, state, best[-1] + _SHORTLIST)
            _descend(search, order, candidates, count, barred)
        else:
            break
        loss = _descend(search, order, candidates, count, none)
        if loss < best_loss - 1e-13 * (1 + loss):
            if count < len(candidates):
                loss = _descend(search, order, candidates, len(candidates), none)
            _edit(order, best, none, none, none)
            best_loss = loss
        if loss < best_loss * 1.005:
            _edit(order, current, none, none, none)
