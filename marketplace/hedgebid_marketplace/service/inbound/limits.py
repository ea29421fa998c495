"""A token bucket for each account, and a deaf ear for those that pay it no heed."""

from collections.abc import Hashable

_MOST_BUCKETS = 10_000


class RateLimit:
    def __init__(self, *, rate: float, burst: float) -> None:
        self._rate = rate
        self._burst = burst
        self._buckets: dict[Hashable, tuple[float, float]] = {}  # tokens, and when

    def allows(self, who: Hashable, now: float, cost: float = 1) -> bool:
        # Taken out and put back, so that the first entry is always the longest unused.
        tokens, then = self._buckets.pop(who, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        allowed = tokens >= cost
        self._buckets[who] = (tokens - cost if allowed else tokens, now)
        if len(self._buckets) > _MOST_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return allowed


class Mutes:
    """An account stays muted until a whole second passes in which it keeps to `rate`."""

    def __init__(self, *, rate: float) -> None:
        self._rate = rate
        self._seconds: dict[str, tuple[float, int]] = {}  # when it began, and its messages

    def __bool__(self) -> bool:
        return bool(self._seconds)

    def add(self, account: str, now: float) -> None:
        self._seconds[account] = now, 0

    def silences(self, account: str, now: float) -> bool:
        if account not in self._seconds:
            return False
        began, count = self._seconds[account]
        if now - began < 1:
            self._seconds[account] = began, count + 1
        elif count > self._rate * (now - began):
            self._seconds[account] = now, 1
        else:
            del self._seconds[account]
            return False
        return True
