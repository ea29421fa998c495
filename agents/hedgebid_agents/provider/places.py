"""A provider's places: who holds one, who gets the next, and what the market is told."""

import asyncio
import concurrent.futures
import os
from collections import deque
from collections.abc import Callable
from typing import Literal

from hedgebid_agents.provider.threads import on_loop
from hedgebid_agents.timing import Repeater
from hedgebid_broker.protocol.messages import Room

# `room` is not acknowledged. An unusual number therefore lapses unless it is said again, so that
# one lost message cannot shut a provider out for good.
_ROOM_HOLDS_SECONDS = 10
_ROOM_REPEATS = 2
# Cancelled work that takes longer than this to end is worth telling the market about.
_STUCK_SECONDS = 0.1

_State = Literal["held", "lent", "returning", "freed"]


class Place:
    """One hire's claim on its provider. It is that hire's `Lender`."""

    __slots__ = ("_cancelled", "_pid", "_places", "_sleepers", "_state", "_stuck", "_waits")

    def __init__(self, places: "Places") -> None:
        self._places = places
        self._pid = os.getpid()
        self._state: _State = "held"
        self._waits = 0
        self._cancelled = False
        self._stuck: asyncio.TimerHandle | None = None
        self._sleepers: list[concurrent.futures.Future[None]] = []

    def lend(self) -> None:
        """Note that the handler waits for a task of its own."""
        if os.getpid() == self._pid:  # A forked child has only a copy, which no loop serves.
            on_loop(self._places.loop, self._begin_wait)

    async def take_back(self) -> None:
        """Note that a wait has ended. After the last one, wait until a place is held again."""
        if os.getpid() != self._pid or self._state == "freed" or self._places.loop.is_closed():
            return
        resumed: concurrent.futures.Future[None] = concurrent.futures.Future()
        on_loop(self._places.loop, self._end_wait, resumed)
        interruption = None
        while not resumed.done():
            try:
                await asyncio.shield(asyncio.wrap_future(resumed))
            except asyncio.CancelledError as error:
                # A handler may survive its own time-out, and must not go on without a place.
                # The hire's cancel ends this wait by itself.
                interruption = error
        if interruption is not None:
            raise interruption

    def cancel(self) -> None:
        """The market no longer counts this hire, though its work may take a while to end."""
        if self._cancelled or self._state == "freed":
            return
        self._cancelled = True
        if self._state == "lent":
            self._places.lent -= 1
        elif self._state == "returning":
            self._places.returning.remove(self)
            self.resume()
        self._watch_for_end()
        self._places.changed()

    def free(self) -> None:
        """The work has really ended, or the bid that held this place has lost."""
        places, state = self._places, self._state
        self._state = "freed"
        if state == "held":
            places.held -= 1
        elif state == "lent" and not self._cancelled:
            places.lent -= 1
        elif state == "returning":
            places.returning.remove(self)
        if self._stuck is not None:
            self._stuck.cancel()
        places.stuck.discard(self)
        self._wake()
        places.changed()

    def resume(self) -> None:
        """Hold a place again, and let the handler go on."""
        self._state = "held"
        self._places.held += 1
        self._wake()

    def _begin_wait(self) -> None:
        self._waits += 1
        if self._cancelled or self._state in ("lent", "freed"):
            return
        if self._state == "held":
            self._places.held -= 1
        else:
            self._places.returning.remove(self)
            self._wake()
        self._state = "lent"
        self._places.lent += 1
        self._places.changed()

    def _end_wait(self, resumed: concurrent.futures.Future[None]) -> None:
        self._waits -= 1
        self._sleepers.append(resumed)
        if self._waits or self._state != "lent":
            self._wake()
        elif self._cancelled:
            # Cleaning up must not queue. It still counts, so no new hire starts beside it.
            self.resume()
            self._watch_for_end()
        else:
            self._state = "returning"
            self._places.lent -= 1
            self._places.returning.append(self)
            self._places.changed()

    def _watch_for_end(self) -> None:
        if self._stuck is not None:
            self._stuck.cancel()
        self._stuck = self._places.loop.call_later(_STUCK_SECONDS, self._get_stuck)

    def _get_stuck(self) -> None:
        if self._state == "held":
            self._places.stuck.add(self)
            self._places.changed()

    def _wake(self) -> None:
        while self._sleepers:
            self._sleepers.pop().set_result(None)


class Places:
    """Counts the places of one process, over all its skills and auctioneers.

    A place that frees goes to a handler that had lent its own, and then to a hire that waits.
    `announce` sends a `room`, and `sequence` is the number after which those are counted.
    """

    def __init__(self, concurrency: int, announce: Callable[[Room], None], sequence: int) -> None:
        self.loop = asyncio.get_running_loop()
        self.concurrency = concurrency
        self.held = 0
        self.lent = 0
        self.stuck: set[Place] = set()
        self.returning: deque[Place] = deque()
        self._hires: dict[str, Callable[[Place], None]] = {}
        self._announce = announce
        self._sequence = sequence
        self._announced = concurrency
        self._owes_room = False
        self._repeats = 0
        self._repeater = Repeater()
        self._pause: asyncio.TimerHandle | None = None
        self._review: asyncio.Handle | None = None
        self._closed = False

    @property
    def free(self) -> int:
        """How many hires could start now."""
        return 0 if self._pause else max(0, self.concurrency - self.held)

    def take(self) -> Place | None:
        """A place, if one is free."""
        if not self.free:
            return None
        self.held += 1
        self._review_soon()
        return Place(self)

    def wait(self, task: str, start: Callable[[Place], None]) -> bool:
        """Give `start` a place when one frees. Returns False if there is no hope of one soon."""
        if self._pause or len(self._hires) + len(self.returning) >= self.concurrency:
            return False
        self._hires[task] = start
        return True

    def stop_waiting(self, task: str) -> None:
        self._hires.pop(task, None)

    def promise_room(self) -> None:
        """A hire was turned down as busy, so the market waits to hear of a free place."""
        self._owes_room = True
        self._review_soon()

    def step_back(self, seconds: float) -> None:
        """Start nothing new for so long. A longer pause that is under way stays."""
        if self._closed or (self._pause and self._pause_ends >= self.loop.time() + seconds):
            return
        if self._pause:
            self._pause.cancel()
        self._pause_ends: float = self.loop.time() + seconds
        self._pause = self.loop.call_later(seconds, self._step_forward)
        # At once, so that it is ahead of the failure that would free this hire's place.
        self._say_room(_ROOM_REPEATS)

    def changed(self) -> None:
        """Hand out what is free, and tell the market if it needs to know."""
        while self.returning and self.held < self.concurrency:
            self.returning.popleft().resume()
        while self._hires and not self._closed and (place := self.take()):
            self._hires.pop(next(iter(self._hires)))(place)
        self._review_soon()

    def remind(self) -> None:
        """Tell an auctioneer that may have missed it that the number is not the usual one."""
        if self._number() != self.concurrency:
            self._say_room(_ROOM_REPEATS)

    def close(self) -> None:
        self._closed = True
        self._repeater.stop()
        for handle in (self._pause, self._review):
            if handle is not None:
                handle.cancel()

    def _step_forward(self) -> None:
        self._pause = None
        self.changed()

    def _number(self) -> int:
        """How many hires the market may count here. It counts lent ones, and no cancelled one."""
        if self._pause:
            return 0
        # Loans are kept quiet until they matter, which spares two messages for every wait.
        loans = self.lent if self.held + self.lent >= self.concurrency else 0
        return max(0, self.concurrency + loans - len(self.stuck))

    def _has_news(self) -> bool:
        return self._number() != self._announced or (self._owes_room and self.free > 0)

    def _review_soon(self) -> None:
        if self._review is None and not self._closed and self._has_news():
            self._review = self.loop.call_soon(self._review_now)

    def _review_now(self) -> None:
        self._review = None
        if self._has_news():
            self._say_room(_ROOM_REPEATS)

    def _say_room(self, repeats: int) -> None:
        if self._closed:
            return
        self._repeats = repeats
        self._repeater.start(self._repeat, 0.5, _ROOM_HOLDS_SECONDS / 3)
        self._send_room()

    def _repeat(self) -> None:
        self._repeats -= 1
        if self._number() != self.concurrency or (self._repeats >= 0 and self.free):
            self._send_room()
        elif self._repeats < 0:
            self._repeater.stop()

    def _send_room(self) -> None:
        self._sequence += 1
        self._announced = self._number()
        self._owes_room &= not self.free
        seconds: float | None = None
        if self._pause:
            seconds = max(0, self._pause_ends - self.loop.time())
        elif self._announced != self.concurrency:
            seconds = _ROOM_HOLDS_SECONDS
        self._announce(Room(sequence=self._sequence, places=self._announced, seconds=seconds))
