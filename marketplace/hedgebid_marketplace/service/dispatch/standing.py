"""Standing bids, priced for a task. Like tasks share the work, however many bids there are."""

from collections.abc import Mapping
from functools import lru_cache, partial

from hedgebid_broker.protocol.messages import Listing
from hedgebid_broker.protocol.money import MAX_AMOUNT, bid_for_size, millionths_up
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import Offer

_MOST_SIZES, _MOST_FULL_SETS = 64, 128


class PricedBids:
    """The standing bids that are within one task's max price."""

    def __init__(self, offers: dict[Address, Offer]) -> None:
        self.offers = offers
        self.providers = frozenset(offers)
        by_name = {provider[0]: bid for provider, bid in offers.items()}
        self.one_for_each_account = len(by_name) == len(offers)
        self._without: dict[frozenset[Address], dict[str, Offer]] = {frozenset(): by_name}

    def by_name(self, without: frozenset[Address]) -> Mapping[str, Offer]:
        """The same object for the same question, which lets the pricer know it at a glance."""
        offers = self._without.get(without)
        if offers is None:
            if len(self._without) >= _MOST_FULL_SETS:
                self._without.clear()
            offers = {p.name: bid for p, bid in self.offers.items() if p not in without}
            self._without[without] = offers
        return offers


class StandingBids:
    def __init__(self, listings: Mapping[Address, Listing]) -> None:
        self._listings = listings
        self._has_rates = any(each.standing and each.standing.rate for each in listings.values())
        self._priced = lru_cache(_MOST_SIZES)(partial(_priced, listings))

    def __bool__(self) -> bool:
        return bool(self._listings)

    def priced(self, size: float, max_price: int) -> PricedBids:
        return self._priced(size if self._has_rates else 0, max_price)


def _priced(listings: Mapping[Address, Listing], size: float, max_price: int) -> PricedBids:
    offers = {}
    for provider, listing in listings.items():
        if bid := listing.standing:
            cost = millionths_up(min(bid_for_size(bid.base, bid.rate, size), MAX_AMOUNT))
            if cost <= max_price:
                offers[provider] = Offer.that_stands(
                    provider.instance, cost, bid.duration, listing.places
                )
    return PricedBids(offers)
