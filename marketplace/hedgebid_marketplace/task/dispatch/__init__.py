"""Decides between tasks when places are scarce. It does no I/O, and it never reads a bid."""

from hedgebid_marketplace.task.dispatch.places import Places
from hedgebid_marketplace.task.dispatch.rules import Dispatch, head_start, review_after

__all__ = ["Dispatch", "Places", "head_start", "review_after"]
