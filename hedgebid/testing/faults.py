"""Faults that strike messages on their way, chosen by a seeded generator."""

import math
import random
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from hedgebid.testing.entries import EVERYONE, Entry
from hedgebid.testing.patterns import Kind, Pattern

Span: TypeAlias = float | tuple[float, float]


@dataclass(eq=False)
class Fault:
    """A standing fault. `hits` counts the messages that it has struck."""

    _action: Literal["drop", "delay", "double", "reorder"]
    _pattern: Pattern
    _seconds: tuple[float, float]
    _probability: float
    _times: float
    hits: int = field(default=0, init=False)

    def remove(self) -> None:
        """Strike no more messages."""
        self._times = 0

    def __repr__(self) -> str:
        return f"<{self._action} {self._pattern}: {self.hits} hits>"


class Delivery(NamedTuple):
    """When one copy of a message reaches its receiver."""

    delay: float = 0
    hold: float = 0
    """After the delay, the longest wait for another message to overtake this one."""


_AT_ONCE = [Delivery()]


class Faults:
    """Each method takes the transcript's filters, and strikes every match unless limited by
    `times` (the first few) or `probability`. It returns the fault, and raises ValueError or
    TypeError for a filter, time or limit that makes no sense.

    `listing`, `listed` and `room` count towards `times` and `hits` only in a fault that names them.
    """

    def __init__(self, seed: int) -> None:
        self._random = random.Random(f"faults {seed}")
        self._background_random = random.Random(f"background faults {seed}")
        self._faults: list[Fault] = []

    def drop(self, kind: Kind = None, **which: Any) -> Fault:
        """Lose messages."""
        return self._add("drop", kind, 0, **which)

    def delay(self, kind: Kind = None, *, seconds: Span, **which: Any) -> Fault:
        """Deliver messages late, by `seconds` or by a random time in (low, high)."""
        return self._add("delay", kind, seconds, **which)

    def double(self, kind: Kind = None, *, after: Span = 0, **which: Any) -> Fault:
        """Deliver messages twice, the copy `after` seconds later."""
        return self._add("double", kind, after, **which)

    def reorder(self, kind: Kind = None, *, within: Span = 1, **which: Any) -> Fault:
        """Let the receiver's next message overtake each, if one comes `within` seconds."""
        return self._add("reorder", kind, within, **which)

    def clear(self) -> None:
        """Remove every fault. Messages already delayed stay delayed."""
        self._faults.clear()

    def _add(
        self,
        action: Literal["drop", "delay", "double", "reorder"],
        kind: Kind,
        seconds: Span,
        /,
        *,
        probability: float = 1,
        times: int | None = None,
        **filters: Any,
    ) -> Fault:
        low, high = seconds if isinstance(seconds, tuple) else (seconds, seconds)
        if not 0 <= low <= high < math.inf:
            raise ValueError(f"{seconds!r} is not a time: give seconds, or (low, high), from 0 up")
        if not 0 <= probability <= 1:
            raise ValueError(f"probability is {probability!r}: give a number from 0 to 1")
        if times is not None and times < 1:
            raise ValueError(f"times is {times!r}: give 1 or more, or leave it out for no limit")
        fault = Fault(action, Pattern(kind, **filters), (low, high), probability, times or math.inf)
        self._faults.append(fault)
        return fault

    def _arrivals(self, entry: Entry, receiver: str) -> list[Delivery]:
        """When each copy of this message reaches this receiver."""
        arrivals = _AT_ONCE
        for fault in self._faults:
            if (seconds := self._strike(fault, entry, receiver)) is None:
                continue
            match fault._action:
                case "drop":
                    mark(entry, receiver, "dropped")
                    return []
                case "delay":
                    mark(entry, receiver, f"delayed {seconds:.3f} s")
                    arrivals = [Delivery(delay + seconds, hold) for delay, hold in arrivals]
                case "double":
                    mark(entry, receiver, f"doubled after {seconds:.3f} s")
                    arrivals = [*arrivals, Delivery(arrivals[-1].delay + seconds)]
                case "reorder":
                    mark(entry, receiver, "held back")
                    arrivals = [Delivery(delay, seconds) for delay, _ in arrivals]
        return arrivals

    def _strike(self, fault: Fault, entry: Entry, receiver: str) -> float | None:
        """The fault's seconds for this copy, or None if it spares it."""
        if fault.hits >= fault._times:
            return None
        counted = fault._pattern.matches(entry, receiver)
        if counted:
            chance = self._random
        elif (
            entry._in_background
            and fault._times == math.inf
            and fault._pattern.covers_background(entry, receiver)
        ):
            # A bad link spares no message, but these must not change the fate of the others.
            chance = self._background_random
        else:
            return None
        if fault._probability < 1 and chance.random() >= fault._probability:
            return None
        fault.hits += counted
        return chance.uniform(*fault._seconds)


def mark(entry: Entry, receiver: str, fault: str) -> None:
    """Note in the transcript what happened to a receiver's copy."""
    entry.faults.append(f"{fault} for {receiver}" if entry.to == EVERYONE else fault)
