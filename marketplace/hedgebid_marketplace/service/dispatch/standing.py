"""Standing bids, priced for a task. Like tasks share the work, however many bids there are."""

from collections.abc import Mapping

from cachetools import LRUCache

from hedgebid_broker.protocol.messages import Listing
from hedgebid_broker.protocol.money import MAX_AMOUNT, bid_for_size, millionths_up
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import Offer


class PricedBids:
    """The standing bids that are within one task's max price."""

    def __init__(self, offers: dict[Address, Offer]) -> None:
        self.offers = offers
        self.providers = frozenset(offers)
        self.one_for_each_account = len({name for name, _ in offers}) == len(offers)
        self._without: LRUCache[frozenset[Address], dict[str, Offer]] = LRUCache(128)

    def by_name(self, without: frozenset[Address]) -> Mapping[str, Offer]:
        """The same object for the same question, which lets the pricer know it at a glance."""
        offers = self._without.get(without)
        if offers is None:
            offers = {p.name: bid for p, bid in self.offers.items() if p not in without}
            self._without[without] = offers
        return offers


class StandingBids:
    def __init__(self, listings: Mapping[Address, Listing]) -> None:
        self._bids = [
            (p, each.standing, each.places) for p, each in listings.items() if each.standing
        ]
        self._has_rates = any(bid.rate for _, bid, _ in self._bids)
        self._by_size: LRUCache[float, tuple[PricedBids, int]] = LRUCache(64)
        self._within: LRUCache[tuple[float, int], PricedBids] = LRUCache(64)

    def __bool__(self) -> bool:
        return bool(self._bids)

    def priced(self, size: float, max_price: int) -> PricedBids:
        size = size if self._has_rates else 0
        every, dearest = self._by_size.get(size) or self._price_all(size)
        if dearest <= max_price:
            return every
        within = self._within.get((size, max_price))
        if within is None:
            offers = {p: bid for p, bid in every.offers.items() if bid.cost <= max_price}
            within = self._within[size, max_price] = PricedBids(offers)
        return within

    def _price_all(self, size: float) -> tuple[PricedBids, int]:
        offers = {}
        for provider, bid, places in self._bids:
            cost = millionths_up(min(bid_for_size(bid.base, bid.rate, size), MAX_AMOUNT))
            offers[provider] = Offer(
                provider.instance, cost, bid.duration, 0.0, places=places, standing=True
            )
        dearest = max((offer.cost for offer in offers.values()), default=0)
        priced = self._by_size[size] = PricedBids(offers), dearest
        return priced
