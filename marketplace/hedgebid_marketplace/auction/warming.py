"""Compiling ahead of the first auction."""

import importlib
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress

from .kernels.compiling import announcing
from .kernels.events import search_events
from .kernels.lattice_search import search_lattice
from .kernels.order_search import search_orders
from .kernels.orderings import drop_dominated, time_order
from .kernels.simultaneous import search_sets
from .kernels.subsets import search_subsets


def warm_up(announce: Callable[[str], None] | None = None, *, exponential: bool = False) -> None:
    """Compile or load what live auctions need, so that the first of them does not wait.

    Args:
        announce: Gets one line if anything has to be compiled.
        exponential: Markets in which every duration is a plain `Exponential` have kernels of
            their own. Pass True if one can occur.
    """
    importlib.import_module("scipy.special")  # Durations and priors import it on first use.
    pending = [announce] if announce else []

    def tell(notice: str) -> None:
        if pending:
            pending.pop()(notice)

    with ExitStack() as helpers:

        def share_the_work(notice: str) -> None:
            tell(notice)
            if (os.cpu_count() or 1) > 1:
                # If it cannot start, or has no cache to fill, this process compiles the rest too.
                with suppress(OSError):
                    helpers.enter_context(_compile_the_rest_elsewhere(exponential))

        with announcing(share_the_work):
            search_lattice.load()
    with announcing(tell):
        _load_the_rest(exponential)


def _compile_the_rest_elsewhere(exponential: bool) -> "subprocess.Popen[bytes]":
    """numba compiles under one lock, so only another process can use another core."""
    script = f"from {__name__} import _load_the_rest; _load_the_rest({bool(exponential)})"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", script],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _load_the_rest(exponential: bool) -> None:
    search_sets.load()
    search_events.load()
    if exponential:
        drop_dominated.load()
        time_order.load()
        search_subsets.load()
        search_orders.load()
