"""The tasks that want a place, kept so that finding the next one takes a logarithm of them."""

import itertools
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from sortedcontainers import SortedKeyList

from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import value
from hedgebid_marketplace.task.pace import Pace
from hedgebid_marketplace.task.state import Task


class Placeable(Protocol):
    """What the dispatch rules need to know of a task."""

    key: str
    task: Task
    origin: float  # its submission, on the dispatcher's clock


class Kind(NamedTuple):
    """Tasks of one kind take equally long, and the same providers can serve them."""

    skill: str
    task_class: str | None
    stream: bool
    providers: frozenset[Address]


@dataclass(slots=True, eq=False)
class Want:
    """One task's position in the line."""

    of: Placeable
    group: "Group"
    number: int
    since: float
    deadline: float
    slope: float  # value lost for each second, on average until the deadline


class ConsumerLine:
    """One consumer's tasks of one kind, in each of the orders in which one may matter most."""

    __slots__ = ("by_deadline", "by_slope", "by_value")

    def __init__(self) -> None:
        self.by_deadline: SortedKeyList[Want, tuple[float, int]] = SortedKeyList(
            key=lambda w: (w.deadline, w.number)
        )
        self.by_value: SortedKeyList[Want, tuple[float, float, int]] = SortedKeyList(
            key=lambda w: (-w.of.task.request.value, w.deadline, w.number)
        )
        self.by_slope: SortedKeyList[Want, tuple[float, int]] = SortedKeyList(
            key=lambda w: (-w.slope, w.number)
        )

    def __len__(self) -> int:
        return len(self.by_deadline)

    def add(self, want: Want) -> None:
        self.by_deadline.add(want)
        self.by_value.add(want)
        if want.slope:
            self.by_slope.add(want)

    def remove(self, want: Want) -> None:
        self.by_deadline.remove(want)
        self.by_value.remove(want)
        if want.slope:
            self.by_slope.remove(want)


@dataclass(slots=True, eq=False)
class Group:
    """The waiting tasks of one kind. Its consumers are in the order of their turns."""

    kind: Kind
    lines: OrderedDict[str, ConsumerLine] = field(default_factory=OrderedDict)
    size: int = 0
    blocked_at: float | None = None  # when all its providers were last seen full
    served: deque[float] = field(default_factory=deque)  # when, since it was first blocked
    pace: Pace | None = None  # of its best provider
    places: int = 1
    swept_at: float = 0
    lost: int = 0  # tasks that have waited in vain since the line was last short

    @property
    def overloaded(self) -> bool:
        """One or two may be lost to bad luck, in a line that is about to shrink."""
        return self.lost >= 3


class WaitingTasks:
    """Every task that wants a place, grouped by kind and then by consumer."""

    def __init__(self) -> None:
        self.groups: dict[Kind, Group] = {}
        self.wants: dict[str, Want] = {}
        self._numbers = itertools.count()

    def add(self, of: Placeable, providers: frozenset[Address], now: float) -> None:
        task, request = of.task, of.task.request
        kind = Kind(task.skill, request.task_class, request.stream, providers)
        old = self.wants.get(of.key)
        if old and old.group.kind == kind:
            return
        self.remove(of.key)
        group = self.groups.get(kind) or self.groups.setdefault(kind, Group(kind))
        curve = value.curve_of(request)
        reach = min(request.deadline, curve[-1][0]) if curve else 0
        slope = request.value * (1 - value.share_at(curve, reach)) / reach if reach else 0.0
        number, since = (old.number, old.since) if old else (next(self._numbers), now)
        want = Want(of, group, number, since, of.origin + request.deadline, slope)
        self.wants[of.key] = want
        if task.consumer not in group.lines:
            group.lines[task.consumer] = ConsumerLine()
        group.lines[task.consumer].add(want)
        group.size += 1

    def remove(self, key: str) -> None:
        if (want := self.wants.pop(key, None)) is None:
            return
        group, consumer = want.group, want.of.task.consumer
        group.size -= 1
        if not group.size:
            del self.groups[group.kind]
        elif len(group.lines[consumer]) == 1:
            del group.lines[consumer]
        else:
            group.lines[consumer].remove(want)
