"""Ids for tasks and processes."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

_source: random.Random = random.SystemRandom()


def new_id() -> str:
    """80 random bits, in characters that any topic can hold."""
    return f"{_source.getrandbits(80):020x}"


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """For simulations: the same ids on every run, process-wide."""
    global _source
    before, _source = _source, random.Random(seed)
    try:
        yield
    finally:
        _source = before
