"""A limit on what all calls together spend, kept by setting money aside before each."""

import asyncio

from hedgebid_broker.protocol.money import as_amount, millionths_down, millionths_up

_HIRES_PER_CALL = 3


class SpendingLimit:
    """What is set aside for a call becomes its budget, which the market never exceeds."""

    def __init__(self, limit: float, max_price: float | None, budget: float | None) -> None:
        self._limit = millionths_down(limit)
        self._max_price = None if max_price is None else millionths_down(max_price)
        self._budget = None if budget is None else millionths_down(budget)
        self._spent = 0
        self._held = 0
        self._released = asyncio.Event()

    @property
    def left(self) -> float:
        """The limit, less what ended calls have spent."""
        return as_amount(self._limit - self._spent)

    def __str__(self) -> str:
        return f"{self.left:g} is left of the spending limit of {as_amount(self._limit):g}"

    async def hold(self) -> float:
        """Set a call's budget aside. It is 0 once the limit is spent.

        While running calls hold so much that one hire would not fit, it waits for them.
        """
        while self._held and self._free < max(1, self._max_price or self._budget or 0):
            self._released.clear()
            await self._released.wait()
        wanted = self._budget
        if wanted is None and self._max_price:
            # Room for backups, but never at the cost of all room for a call in parallel.
            hires = min(_HIRES_PER_CALL, max(1, self._free // (2 * self._max_price)))
            wanted = hires * self._max_price
        amount = self._free if wanted is None else min(wanted, self._free)
        self._held += amount
        return as_amount(amount)

    def release(self, held: float, spent: float) -> None:
        """Give back what `hold` returned, less what the call spent of it."""
        self._held -= millionths_down(held)
        self._spent += millionths_up(spent)
        self._released.set()

    @property
    def _free(self) -> int:
        return max(0, self._limit - self._spent - self._held)
