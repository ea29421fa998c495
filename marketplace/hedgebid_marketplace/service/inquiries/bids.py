"""The bids that quotes and chains are computed from: rounded where known, and else guessed."""

import statistics
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from hedgebid_broker.protocol.messages import Listing
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.money import as_amount, millionths_up
from hedgebid_marketplace.service.inquiries.rounding import nearest_rung
from hedgebid_marketplace.task import Offer


@dataclass(frozen=True)
class KnownBid:
    """What a provider is expected to bid. No exact amount gets past this."""

    cost: float | None
    duration: Declared | None
    fixed: bool = False
    """Whether it bids this on every task. If not, the cost was bid on some other task."""


def known_bid(listing: Listing | None, recent: Offer | None, size: float) -> KnownBid:
    """From a provider's listing, or else from its most recent bid."""
    if bid := listing and (listing.standing or listing.usual):
        # Rounded apart, or two sizes at which the sum changes rung would give both exactly.
        cost = nearest_rung(bid.base) + nearest_rung(bid.rate) * size
        return KnownBid(cost, bid.duration or (recent.duration if recent else None), fixed=True)
    if recent is not None:
        return KnownBid(nearest_rung(as_amount(recent.cost)), recent.duration)
    return KnownBid(None, None)


def fitted(cost: float, max_price: float | None) -> float:
    """A bid on the max price's own rung counts as within it, as it may well be."""
    if max_price is not None and cost > max_price and nearest_rung(cost) == nearest_rung(max_price):
        return max_price
    return cost


def as_offers(
    bids: Mapping[str, KnownBid],
    max_price: float | None,
    guess: float,
    unread: Collection[str] = (),
) -> dict[str, Offer]:
    """The bids that are within the max price.

    One that is unknown or `unread` is the median of the others, or `guess` if there are none.
    """
    costs = {
        name: fitted(bid.cost, max_price)
        for name, bid in bids.items()
        if bid.cost is not None and name not in unread
    }
    within = [cost for cost in costs.values() if max_price is None or cost <= max_price]
    stand_in = statistics.median(within) if within else guess
    return {
        name: Offer(instance="", cost=millionths_up(round(cost, 6)), duration=bid.duration, at=0)
        for name, bid in sorted(bids.items())
        if (cost := costs.get(name, stand_in)) <= (cost if max_price is None else max_price)
    }
