"""Compiling ahead of the first auction."""

from collections.abc import Callable

from .kernels.compiling import announcing
from .kernels.lattice_search import search_lattice
from .kernels.simultaneous import search_sets


def warm_up(announce: Callable[[str], None] | None = None, *, exponential: bool = False) -> None:
    """Compile or load what live auctions need. `announce` gets a line only if it compiles.

    Markets in which every duration is a plain `Exponential` have kernels of their own. Pass
    `exponential=True` if one can occur; otherwise the first such auction waits for the compiler.
    """
    with announcing(announce):
        search_lattice.load()
        search_sets.load()
