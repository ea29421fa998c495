"""Hands one account's tasks to the market only as fast as it takes them.

Sent all at once, a thousand would queue ahead of their own bids and confirmations, and fail for
being late. Here they merely wait.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from hedgebid_marketplace.web.problems import HttpProblem

ACCEPTED_WITHIN = 10.0
MOST_UNANSWERED = 16


class SubmissionPacer:
    """The submissions of one login that the market has said nothing about yet."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._turns = asyncio.Semaphore(MOST_UNANSWERED)
        self._heard_at = self._loop.time()

    @contextlib.asynccontextmanager
    async def turn(self, heard: asyncio.Future[None]) -> AsyncIterator[None]:
        """Enters at this task's turn, which lasts until the market is `heard` about it.

        Raises HttpProblem, also from inside the block, if the market stays silent. Brokers drop in
        silence what an account may not publish.
        """
        began, has_turn = self._loop.time(), False
        timer: asyncio.Handle

        def pass_on(_heard: object = None) -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self._turns.release()
                if heard.done():
                    self._heard_at = self._loop.time()

        def look() -> None:
            nonlocal timer
            # In the line, any answer shows that the market is at work.
            due = ACCEPTED_WITHIN + (began if has_turn else max(began, self._heard_at))
            if due > self._loop.time():
                timer = self._loop.call_at(due, look)
            elif not heard.done():
                limit.reschedule(due)

        timer = self._loop.call_later(ACCEPTED_WITHIN, look)
        try:
            async with asyncio.timeout(None) as limit:
                has_turn = await self._turns.acquire()
                began = self._loop.time()
                heard.add_done_callback(pass_on)
                yield
        except TimeoutError:
            detail = (
                f"the market did not take the task within {ACCEPTED_WITHIN:g} s: ask the operator "
                "whether it is running, and whether this account has the role `consumer` and this "
                "skill"
            )
            raise HttpProblem(504, "unanswered", detail) from None
        finally:
            timer.cancel()
            heard.remove_done_callback(pass_on)
            pass_on()
