"""Counts each provider's places. Only a running hire holds one, and the provider has the last word.

A provider that is not known here has a free place: its bid promised one, or it runs nothing.
"""

import math
from dataclasses import dataclass, field

from cachetools import LRUCache

from hedgebid_broker.protocol.messages import Room
from hedgebid_broker.protocol.topics import Address

# After a hire is turned down, the next try comes this soon even if the provider's `room` is lost.
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 30.0
# A hire that is turned down has shown its payload for nothing, so an account may do it only so
# often: this many times in a row, and then once for every two hires or every five seconds.
_FREE_LOOKS = 10.0
_LOOKS_FOR_A_HIRE = 0.5
_SECONDS_FOR_A_LOOK = 5.0


@dataclass(slots=True)
class _Count:
    usual: int = 1
    running: dict[str, None] = field(default_factory=dict)  # task keys, oldest first
    announced: int | None = None
    announced_until: float = math.inf
    sequence: int = 0
    refusing_until: float = 0  # it turned a hire down, and has not yet said that it has room
    pause: float = _FIRST_PAUSE
    resting_until: float = 0  # it has used up its free looks
    gone: bool = False

    @property
    def places(self) -> int:
        return self.usual if self.announced is None else self.announced


class PlaceCounts:
    """`full` has the providers that must get no hire now, for whatever reason."""

    def __init__(self) -> None:
        self.full: set[Address] = set()
        self._counts: dict[Address, _Count] = {}
        self._timed: set[Address] = set()
        self._looks: LRUCache[str, tuple[float, float]] = LRUCache(10_000)  # how many, and when

    def total(self, provider: Address, unless_known: int = 1) -> int:
        count = self._counts.get(provider)
        return count.places if count else unless_known

    def free(self, provider: Address, unless_known: int = 1) -> int:
        if provider in self.full:
            return 0
        count = self._counts.get(provider)
        return count.places - len(count.running) if count else unless_known

    def running(self, provider: Address) -> dict[str, None]:
        count = self._counts.get(provider)
        return count.running if count else {}

    def taken(self) -> int:
        return sum(len(count.running) for count in self._counts.values())

    def take(self, provider: Address, places: int, task: str) -> None:
        count = self._count(provider)
        count.usual, count.running[task] = places, None
        self._judge(provider, count)

    def give_back(self, provider: Address, task: str, *, worked: bool) -> None:
        count = self._counts[provider]
        del count.running[task]
        if worked:
            count.refusing_until, count.pause = 0, _FIRST_PAUSE
            if looks := self._looks.get(provider.name):
                self._looks[provider.name] = looks[0] + _LOOKS_FOR_A_HIRE, looks[1]
        self._judge(provider, count)

    def turned_down(self, provider: Address, cause: str, now: float) -> None:
        count = self._count(provider)
        looks, then = self._looks.get(provider.name, (_FREE_LOOKS, now))
        looks = min(_FREE_LOOKS, looks + (now - then) / _SECONDS_FOR_A_LOOK) - 1
        self._looks[provider.name] = looks, now
        if looks < 0:
            count.resting_until = now - looks * _SECONDS_FOR_A_LOOK
        if cause != "lapsed" and not count.refusing_until:
            count.refusing_until = now + count.pause
            count.pause = min(_LONGEST_PAUSE, 2 * count.pause)
        self._judge(provider, count)

    def hear_room(self, provider: Address, room: Room, now: float) -> None:
        count = self._count(provider)
        if room.sequence > count.sequence:
            count.sequence, count.announced, count.refusing_until = room.sequence, room.places, 0
            count.announced_until = math.inf if room.seconds is None else now + room.seconds
            if room.seconds is None and room.places <= len(count.running):
                # Should the next `room` be lost, it must not stay full for good.
                count.announced_until = now + _LONGEST_PAUSE
            self._judge(provider, count)

    def hear_listing(self, provider: Address, places: int) -> None:
        count = self._count(provider)
        count.usual, count.refusing_until = places, 0
        self._judge(provider, count)

    def hear_hello(self, provider: Address) -> None:
        """It may be a new process under an old instance id, which counts from the start."""
        if count := self._counts.get(provider):
            count.sequence, count.announced, count.refusing_until, count.gone = 0, None, 0, False
            self._judge(provider, count)

    def forget(self, provider: Address) -> None:
        if count := self._counts.get(provider):
            count.gone = True
            self._judge(provider, count)

    def next_change(self) -> float:
        """When `pass_time` next has something to do."""
        counts = map(self._counts.__getitem__, self._timed)
        return min((time for count in counts for time in _times(count)), default=math.inf)

    def pass_time(self, now: float) -> None:
        for provider in list(self._timed):
            count = self._counts[provider]
            if now >= count.announced_until:
                count.announced, count.announced_until = None, math.inf
            if now >= count.refusing_until:
                count.refusing_until = 0
            if now >= count.resting_until:
                count.resting_until = 0
            self._judge(provider, count)

    def _count(self, provider: Address) -> _Count:
        return self._counts.get(provider) or self._counts.setdefault(provider, _Count())

    def _judge(self, provider: Address, count: _Count) -> None:
        paused = count.refusing_until or count.resting_until
        forgotten = count.gone and not count.running
        if forgotten:
            del self._counts[provider]
        if not forgotten and (paused or len(count.running) >= count.places):
            self.full.add(provider)
        else:
            self.full.discard(provider)
        if not forgotten and (paused or count.announced_until < math.inf):
            self._timed.add(provider)
        else:
            self._timed.discard(provider)


def _times(count: _Count) -> list[float]:
    return [t for t in (count.refusing_until, count.resting_until, count.announced_until) if t]
