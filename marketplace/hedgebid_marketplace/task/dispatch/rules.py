"""The dispatch rules. They judge by value, time left and durations, and never by a bid.

1. No place stays idle while a task waits that its provider could serve.
2. Consumers take turns. Among one consumer's first hires and backups, a free place goes to the one
   that would lose most by waiting until the present queue is served.
3. A task is shed when it has lost half its chance by waiting, or when the tasks ahead of it will
   clearly take longer than it has.
4. A running hire is given up when it adds little to its task's chance, and a waiting task would
   gain much more from its place.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Generic, TypeVar

from cachetools import LRUCache

from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import value
from hedgebid_marketplace.task.dispatch.lines import (
    ConsumerLine,
    Group,
    Placeable,
    WaitingTasks,
    Want,
)
from hedgebid_marketplace.task.dispatch.places import PlaceCounts
from hedgebid_marketplace.task.pace import Pace
from hedgebid_marketplace.task.state import HireState, Task

T = TypeVar("T", bound=Placeable)

_FRESH = 0.92  # of the best chance in its line: under overload, the oldest such task goes first
_HOPELESS = 0.5  # of the chance that it had when it came
# Times its spare time, for the tasks ahead of it: at first, and once the line is overloaded.
_SURELY_TOO_FAR_BACK = 1.2
_TOO_FAR_BACK = 0.8
# Of a waiting task's gain, what a hire must add to keep its place: beside other hires, alone, and
# as its task's last hope.
_KEEP_BESIDE = 0.2
_KEEP_ALONE = 0.12
_KEEP_LAST = 0.03
# Even where the value is level, sooner is a little better. It decides when no deadline is at risk.
_IMPATIENCE = 0.02
_PLENTY = 4  # with more free providers than this, the order hardly matters
_OLDEST_HIRES = 8  # of each provider, are looked at for giving up
_SWEEPS_IN_A_RUN = 10
_SHORTEST_SWEEP = 0.005


class Dispatch(Generic[T]):
    """`tasks` are all that may hold a place, by key. `pace` is a provider's, for such a task."""

    def __init__(
        self, places: PlaceCounts, tasks: Mapping[str, T], pace: Callable[[T, Address], Pace]
    ) -> None:
        self._places = places
        self._tasks = tasks
        self._pace = pace
        self._waiting = WaitingTasks()
        self._turns: LRUCache[str, int] = LRUCache(10_000)
        self._turn = itertools.count(1)

    def __len__(self) -> int:
        return len(self._waiting.wants)

    def waiting(self, skill: str) -> int:
        return sum(group.size for group in self._blocked(skill))

    def expected_wait(self, skill: str, now: float) -> float:
        """For a task that came now."""
        groups = (group for group in self._blocked(skill) if group.kind.providers)
        return max(((group.size + 1) / self._rate(group, now) for group in groups), default=0.0)

    def wait(self, task: T, providers: frozenset[Address], now: float) -> None:
        """The task wants a place of one of these. It keeps its position if it already waits."""
        self._waiting.add(task, providers, now)

    def stop_waiting(self, key: str) -> None:
        self._waiting.remove(key)

    def has_waited(self, key: str) -> bool:
        """Whether it has found every place taken, and did not just queue for the solver."""
        want = self._waiting.wants.get(key)
        blocked_at = want.group.blocked_at if want else None
        return want is not None and blocked_at is not None and blocked_at >= want.since

    def can_spare(self, provider: Address, key: str) -> bool:
        """Whether a due backup may take one of its places without asking."""
        if provider in self._places.full:
            return False
        groups = self._waiting.groups.values()
        rivals = sum(group.size for group in groups if provider in group.kind.providers)
        return self._places.free(provider) > rivals - (key in self._waiting.wants)

    def forget_rates(self) -> None:
        """The market stood still, so what was measured says nothing of how fast lines move."""
        for group in self._waiting.groups.values():
            group.served.clear()

    def next_to_serve(
        self, now: float, busy_skills: Collection[str], promised: set[Address]
    ) -> T | None:
        """Rules 1 and 2. `promised` are last places that an auction in progress may take."""
        full, servable = self._places.full, []
        for group in self._waiting.groups.values():
            providers = group.kind.providers
            if providers <= full:
                group.blocked_at = now
                if not group.served:
                    group.served.append(now)
            elif group.kind.skill not in busy_skills and promised.isdisjoint(providers):
                servable.append(group)
        if not servable:
            return None
        consumer = min(
            (next(iter(group.lines)) for group in servable),
            key=lambda name: self._turns.get(name, 0),
        )
        want = self._most_urgent([g for g in servable if consumer in g.lines], consumer, now)
        self._turns[consumer] = next(self._turn)
        for group in servable:
            if consumer in group.lines:
                group.lines.move_to_end(consumer)
        group = want.group
        if group.served:
            group.served.append(now)
            if len(group.served) > max(50, 4 * group.places):
                group.served.popleft()
        return self._tasks[want.of.key]

    def is_hopeless(self, key: str, now: float) -> bool:
        """The first half of rule 3."""
        want = self._waiting.wants[key]
        request, left = want.of.task.request, want.deadline - now
        if not want.group.kind.providers:
            return left <= 2 * _SHORTEST_SWEEP
        pace = self._best_pace(want.group)
        worthless = not value.share_at(value.curve_of(request), request.deadline - left)
        return worthless or pace.chance(left) < _HOPELESS * pace.chance(request.deadline)

    def next_sweep(self) -> float:
        """When `sweep` should next look at the tasks that found every place taken."""
        times = [math.inf]
        for group in self._waiting.groups.values():
            if group.blocked_at is None:
                continue
            first = min(line.by_deadline[0].deadline for line in group.lines.values())
            due = first - 1.5 * _SHORTEST_SWEEP
            if group.kind.providers:
                # Never more often than the deadline warrants, however quick the work.
                run = max(self._best_pace(group).time_until(0.5), (first - group.swept_at) / 100)
                due = min(due, group.swept_at + run / _SWEEPS_IN_A_RUN) if group.swept_at else 0
            times.append(max(due, group.swept_at + _SHORTEST_SWEEP))
        return min(times)

    def sweep(self, now: float) -> Iterator[tuple[T, str | None]]:
        """Rules 3 and 4: tasks to shed, and tasks with the provider to give up.

        The caller acts on each before it asks for the next.
        """
        for group in list(self._waiting.groups.values()):
            if group.blocked_at is None:
                continue
            group.swept_at, group.pace = now, None
            for consumer, line in list(group.lines.items()):
                while group.size and group.lines.get(consumer) is line:
                    if (want := self._next_to_shed(line, now)) is None:
                        break
                    yield self._tasks[want.of.key], None
                    self._waiting.remove(want.of.key)
            providers = group.kind.providers  # none, if the operator has paused them all
            for _ in range(group.size if providers and providers <= self._places.full else 0):
                if not group.size or (victim := self._hire_to_give_up(group, now)) is None:
                    break
                yield victim

    def _blocked(self, skill: str) -> list[Group]:
        groups = self._waiting.groups.values()
        return [g for g in groups if g.kind.skill == skill and g.blocked_at is not None]

    def _most_urgent(self, groups: list[Group], consumer: str, now: float) -> Want:
        full = self._places.full
        lines = [group.lines[consumer] for group in groups]
        alone = len(lines) == 1 and len(lines[0]) == 1
        if alone or all(len(group.kind.providers) - len(full) > _PLENTY for group in groups):
            return min((line.by_deadline[0] for line in lines), key=_order)
        largest = max(groups, key=lambda group: group.size)
        delay = sum(group.size for group in groups) / self._rate(largest, now)
        losses = []
        for group, line in zip(groups, lines, strict=True):
            task = self._tasks[line.by_deadline[0].of.key]
            free = sorted(group.kind.providers - full)[:_PLENTY]
            paces = [self._pace(task, provider) for provider in free]
            if group.overloaded:
                # Not all will be served, so a slow provider is best spent on a task with time.
                quickest = min(paces, key=lambda pace: pace.time_until(0.5))
                contenders = {_first_fresh(line, quickest, now)}
            else:
                contenders = {line.by_deadline[0], _first_fresh(line, self._best_pace(group), now)}
            dearest = line.by_value[0]
            if any(_value(dearest) > _value(want) for want in contenders):
                contenders.add(dearest)
            for want in contenders.union(line.by_slope[:1]):
                at_once = max(_worth(want, pace, now) for pace in paces)
                later = _worth(want, self._best_pace(group), now + delay)
                loss = self._miss(self._tasks[want.of.key], now) * (at_once - later)
                losses.append((-loss, *_order(want), want))
        return min(losses)[-1]

    def _next_to_shed(self, line: ConsumerLine, now: float) -> Want | None:
        oldest, newest = line.by_deadline[0], line.by_deadline[-1]
        if self.is_hopeless(oldest.of.key, now):
            oldest.group.lost += 1
            return oldest
        group, task = newest.group, newest.of.task
        measured = len(group.served) > max(10, 2 * group.places)
        least_valued = _value(newest) <= _value(line.by_value[-1])
        if not (measured and least_valued and task.award is None and group.kind.providers):
            return None
        pace = self._best_pace(group)
        ahead = len(line) - 1 - line.by_deadline.index(_first_fresh(line, pace, now))
        left, rate = newest.deadline - now, self._rate(group, now)
        if group.overloaded:
            # Some task will be lost anyway, and the newest can be told at once.
            room = _TOO_FAR_BACK * (left - pace.time_until(_FRESH)) * rate
            if group.size < room / 2:
                group.lost = 0
        else:
            spare = left - (pace.time_until(0.5) if pace.known else 0)
            room = group.places + _SURELY_TOO_FAR_BACK * spare * rate
        return newest if ahead > max(group.places, room) else None

    def _hire_to_give_up(self, group: Group, now: float) -> tuple[T, str] | None:
        want = _first_fresh(next(iter(group.lines.values())), self._best_pace(group), now)
        waiter = self._tasks[want.of.key]
        miss, best = self._miss(waiter, now), None
        for provider in sorted(group.kind.providers):
            running = self._places.running(provider)
            if len(running) != self._places.total(provider):
                continue  # It is full for some other reason, which giving up would not mend.
            gain = miss * self._pace(waiter, provider).chance(want.deadline - now)
            for key in itertools.islice(running, _OLDEST_HIRES):
                holder = self._tasks[key]
                hire = next((h for h in holder.task.plan if h.address == provider), None)
                if hire is None or hire.work != "running":
                    continue
                # A greater value buys no right to stop healthy work, and a smaller one has less.
                weight = min(1.0, waiter.task.request.value / (holder.task.request.value or 1))
                chance = self._chance(holder, hire, now)
                if not (due := self._due_for_place(holder, hire, chance, now)):
                    continue
                margin = due * gain * weight - chance * self._miss(holder, now, but=hire)
                if margin > 0 and (best is None or margin > best[0]):
                    best = margin, holder, provider.name
        return best and best[1:]

    def _due_for_place(self, holder: T, hire: HireState, chance: float, now: float) -> float:
        """The share of a waiting task's gain that a running hire must add to keep its place."""
        task, pace = holder.task, self._pace(holder, hire.address)
        age = now - holder.origin
        left, ran = task.request.deadline - age, age - (hire.hired_at or 0)
        if len(task.having("running", "answered")) > 1:
            due = _KEEP_BESIDE
        elif not pace.known:
            return 0.0  # A declared duration may be far too short.
        elif task.may_hire_more and (task.left_out or task.having("planned")):
            due = max(_KEEP_LAST, _KEEP_ALONE * pace.chance(left))
        else:
            due = _KEEP_LAST
        # A place that will soon be free anyway is worth little to the waiting task.
        stays = chance * min(left, pace.time_until(0.5, ran)) + (1 - chance) * left
        return due * min(1.0, stays / max(pace.time_until(0.5), 1e-9))

    def _chance(self, task: T, hire: HireState, now: float) -> float:
        """Of a result in time from this running hire."""
        elapsed = now - task.origin
        left, ran = task.task.request.deadline - elapsed, elapsed - (hire.hired_at or 0)
        return self._pace(task, hire.address).chance(left, ran)

    def _miss(self, task: T, now: float, but: HireState | None = None) -> float:
        """The chance that none of its running hires has a result in time."""
        running = (hire for hire in task.task.plan if hire.work == "running" and hire is not but)
        return math.prod(1 - self._chance(task, hire, now) for hire in running)

    def _best_pace(self, group: Group) -> Pace:
        if group.pace is None:
            task = self._tasks[next(iter(group.lines.values())).by_deadline[0].of.key]
            providers, half = sorted(group.kind.providers), task.task.request.deadline / 2
            paces = (self._pace(task, provider) for provider in providers)
            group.pace = max(paces, key=lambda p: (round(p.chance(half), 2), -p.time_until(0.5)))
            group.places = max(1, sum(map(self._places.total, providers)))
        return group.pace

    def _rate(self, group: Group, now: float) -> float:
        """Tasks served in a second, erring on the high side."""
        pace, served = self._best_pace(group), group.served
        if len(served) > max(10, 2 * group.places) and now > served[0]:
            # Places that are taken together come free together, so one more wave may be due.
            return (len(served) + group.places) / (now - served[0])
        return group.places / max(pace.time_until(0.5), 1e-6)


def review_after(task: Task, pace: Pace, ran: float, now: float) -> float:
    """How long until bidders that were full get another chance, given the newest hire's pace."""
    request = task.request
    overdue = pace.time_until(0.7 if value.curve_of(request) else 0.9, ran)
    return max(min(overdue, (request.deadline - now) / 3), min(now, request.deadline / 30), 0.005)


def head_start(task: Task, start: float, pace: Pace) -> float:
    """How much earlier than planned a later round's hires begin.

    The planner counts on finding its places when the hires fall due, and in a crowded fleet they
    would be gone. So a backup that was due already, or soon will be, takes its place now.
    """
    overdue = any(hire.held for hire in task.plan)
    return start if task.award and (overdue or start < pace.time_until(0.5)) else 0.0


def _first_fresh(line: ConsumerLine, pace: Pace, now: float) -> Want:
    """The task with the least time left that has nearly the chance of the one with the most."""
    share = _FRESH * pace.chance(line.by_deadline[-1].deadline - now) / (pace.chance(math.inf) or 1)
    position = line.by_deadline.bisect_key_left((now + pace.time_until(share), 0))
    return line.by_deadline[min(position, len(line) - 1)]


def _value(want: Want) -> float:
    return want.of.task.request.value


def _worth(want: Want, pace: Pace, start: float) -> float:
    """What a hire that starts then would bring, if the task has no other."""
    request = want.of.task.request
    age = start - want.of.origin
    share = value.share_at(value.curve_of(request), age + pace.time_until(0.5))
    patience = 1 - _IMPATIENCE * age / request.deadline
    return request.value * share * patience * pace.chance(want.deadline - start)


def _order(want: Want) -> tuple[float, int]:
    return want.deadline, want.number
