"""The auctioneer: the I/O around the task state machine."""

from hedgebid_marketplace.service.auctioneer import Auctioneer
from hedgebid_marketplace.service.observer import Observer

__all__ = ["Auctioneer", "Observer"]
