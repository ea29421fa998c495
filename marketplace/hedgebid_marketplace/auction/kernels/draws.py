"""Seeded random numbers that share no state between threads."""

from ..fields import Ints
from .compiling import helper


@helper
def draw(state: Ints, below: int) -> int:
    """A number from 0 to `below` − 1, by the Park–Miller generator."""
    state[0] = state[0] * 48271 % 2147483647
    return int(state[0] % below)
