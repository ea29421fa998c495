"""A token bucket for each account."""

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
