"""A handler that waits for a task of its own lends its place meanwhile.

Otherwise parents that hold every place would wait, until their deadline, for children that need
one. The place is found through the context, which follows a handler into its threads and loops.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Protocol


class Lender(Protocol):
    """The place of one running hire. Both methods may be called from any thread or loop."""

    def lend(self) -> None:
        """Note that a wait has begun."""

    async def take_back(self) -> None:
        """Note that a wait has ended. After the last one, wait until a place is held again."""


current_lender: ContextVar[Lender | None] = ContextVar("hedgebid_lender", default=None)


@asynccontextmanager
async def lend_place() -> AsyncIterator[None]:
    """Lend the calling handler's place for this block. Outside a handler it does nothing.

    Leaving the block waits for a place, ahead of new hires. Blocks may nest and overlap.
    """
    lender = current_lender.get()
    if lender is None:
        yield
        return
    lender.lend()
    try:
        yield
    finally:
        await lender.take_back()
