"""Decides between tasks when places are scarce. It does no I/O, and it never reads a bid."""

from hedgebid_marketplace.task.dispatch.places import PlaceCounts
from hedgebid_marketplace.task.dispatch.rules import Dispatch, head_start, review_after

__all__ = ["Dispatch", "PlaceCounts", "head_start", "review_after"]
