"""Compiling ahead of the first auction."""

import importlib
from collections.abc import Callable

from .kernels.compiling import announcing
from .kernels.events import search_events
from .kernels.lattice_search import search_lattice
from .kernels.order_search import search_orders
from .kernels.orderings import drop_dominated, time_order
from .kernels.simultaneous import search_sets
from .kernels.subsets import search_subsets


def warm_up(announce: Callable[[str], None] | None = None, *, exponential: bool = False) -> None:
    """Compile or load what live auctions need. `announce` gets a line only if it compiles.

    Markets in which every duration is a plain `Exponential` have kernels of their own. Pass
    `exponential=True` if one can occur; otherwise the first such auction waits for the compiler.
    """
    importlib.import_module("scipy.special")  # Durations and priors import it on first use.
    with announcing(announce):
        search_lattice.load()
        search_sets.load()
        search_events.load()
        if exponential:
            drop_dominated.load()
            time_order.load()
            search_subsets.load()
            search_orders.load()
