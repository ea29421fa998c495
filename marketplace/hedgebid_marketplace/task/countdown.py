"""A time limit that is spent in growing waits, with a repeated message after each."""

from dataclasses import dataclass
from typing import Self

_FIRST_WAIT = 0.5


@dataclass(slots=True)
class Countdown:
    """Counts waits and not the clock, so that a stalled auctioneer uses up only one of them."""

    due: float
    wait: float
    left: float

    @classmethod
    def start(cls, limit: float, now: float) -> Self:
        wait = min(_FIRST_WAIT, limit / 4)
        return cls(due=now + wait, wait=wait, left=limit - wait)

    def wait_again(self, now: float) -> bool:
        """Begin the next wait, or return False if the limit is spent."""
        if self.left <= 0:
            return False
        self.wait = min(2 * self.wait, self.left)
        self.left -= self.wait
        self.due = now + self.wait
        return True
