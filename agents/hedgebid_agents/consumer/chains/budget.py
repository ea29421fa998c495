"""Sharing what a chain may still spend among the tasks that are yet to run, in millionths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# The market rounds the prices that it reports, by less than this share.
_ROUNDING = 0.07


class StepPrices(NamedTuple):
    """What is known of one step's prices. A posted price need have no `max_price`."""

    tasks: int
    max_price: int | None
    ample_price: int | None
    least_price: int | None = None


def share_out(left: int, steps: Sequence[StepPrices]) -> tuple[int, int]:
    """The max price of the first step, and what is kept back: a hire for each later task.

    It never reads the first step's `ample_price`, so an auction's bids cannot move its max price.
    """
    first, *later = steps
    modest = left // (2 * sum(step.tasks for step in steps))
    prices = [modest if step.max_price is None else step.max_price for step in steps]
    needed = sum(step.tasks * price for step, price in zip(steps, prices, strict=True))
    shares = [price * left // needed for price in prices] if needed > left else prices
    even = informed = 0
    for step, share in zip(later, shares[1:], strict=True):
        even += step.tasks * share
        if step.ample_price is not None and (needed > left or step.max_price is None):
            price = max(step.ample_price, modest)
            informed += step.tasks * min(price, step.max_price or price)
        else:
            informed += step.tasks * share
    # A dear provider of a later step may have cheap rivals, and must not starve this step.
    kept = informed if 2 * (left - informed) >= first.tasks * shares[0] else even
    if first.least_price is not None:
        # Spare money for later steps is no use unless this one can pay its lowest posted price.
        own = math.ceil(first.least_price * (1 + _ROUNDING)) * first.tasks
        bare = sum(step.tasks * _bare_price(step, modest) for step in later)
        kept = min(kept, max(bare, left - own))
    room = (left - kept) // first.tasks
    return room if first.max_price is None else min(first.max_price, room), kept


def _bare_price(step: StepPrices, guess: int) -> int:
    """The least for which a later step might get one hire."""
    if step.least_price is not None:
        return int(step.least_price * (1 - _ROUNDING))
    return guess if step.ample_price is None else step.ample_price
