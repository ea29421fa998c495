"""From a task's bids to its award. `Pricer` tells the story; the other modules are its parts."""

from hedgebid_marketplace.service.dispatch.pricing.inputs import AuctionInput, declared_duration
from hedgebid_marketplace.service.dispatch.pricing.pricer import Pricer

__all__ = ["AuctionInput", "Pricer", "declared_duration"]
