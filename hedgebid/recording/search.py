"""Looks for an order of events in which the state machine decides as the recording shows.

The recorder cannot see which of two close events the auctioneer met first. So the order seen is
tried first, and then orders that depart from it in few places, each within the tolerance.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from hedgebid.recording.course import ROUNDING, Course, Difference, begin, take, upcoming
from hedgebid.recording.script import Script
from hedgebid_marketplace.task import Event, Resumed, Solved, Tick, next_wake

Move: TypeAlias = Callable[[], Course | Difference]

_MOVES = 3000
_MOVES_PER_LINE = 20


class Search:
    def __init__(self, script: Script, tolerance: float) -> None:
        self._script = script
        self._tolerance = tolerance
        # For each count of decisions made, the next stamp: no step can come after it.
        self._stamps = [math.inf]
        for recorded in reversed(script.decisions):
            stamp = recorded.decision.stamp
            self._stamps.append(self._stamps[-1] if stamp is None else stamp)
        self._stamps.reverse()

    def run(self) -> Difference | None:
        """The first difference on the course that agrees longest. Raises Unfinished."""
        script = self._script
        order = itertools.count()
        first: Move = partial(begin, script, self._tolerance)
        moves = [(0, next(order), 0, first)]
        furthest: Difference | None = None
        for _ in range(_MOVES + _MOVES_PER_LINE * (len(script.inputs) + len(script.decisions))):
            if not moves:
                break
            *_, departures, move = heapq.heappop(moves)
            course = move()
            if isinstance(course, Course):
                options = list(self._options(course))
                # Each decision matched pays for one departure, so the latest choices are
                # doubted first. Among equals the search goes deep.
                for cost, option in reversed(options):
                    rank = departures + cost - course.matched
                    heapq.heappush(moves, (rank, -next(order), departures + cost, option))
                if any(cost == 0 for cost, _ in options):
                    continue
                if recorded := upcoming(script, course):
                    course = Difference(course.matched, recorded, None, course.now)
                elif course.unreleased is None:
                    return None
                else:
                    course = course.unreleased
            if furthest is None or course.matched > furthest.matched:
                furthest = course
        return furthest or Difference(0, None, "it ran out of moves before any decision", 0)

    def _options(self, course: Course) -> Iterator[tuple[int, Move]]:
        """What may happen next, each with 1 if that departs from the order seen."""
        script, tolerance, inputs = self._script, self._tolerance, self._script.inputs
        waiting = [*course.held, *range(course.next_input, len(inputs))[:1]]
        head = inputs[course.next_input] if course.next_input < len(inputs) else None
        heard_at = head.at if head else math.inf
        wake = next_wake(course.task)
        tick_at = math.inf if wake is None or wake > script.until + tolerance else wake
        award, plan_at = script.minutes.award, math.inf
        if award and course.solving and not course.task.ending:
            plan_at = script.minutes.at
        # Nothing may be kept waiting for longer than the tolerance.
        limit = min([tick_at, *(inputs[index].seen for index in waiting)]) + tolerance
        first = min(heard_at, tick_at, plan_at)

        if award and plan_at <= limit and plan_at < math.inf:
            solved = replace(course, solving=False)
            yield int(plan_at > first), self._move(solved, Solved(award), plan_at, plan_at, limit)
        if tick_at < math.inf and tick_at <= limit:
            tick = self._move(course, Tick(), tick_at, tick_at, limit, not_before=tick_at)
            yield int(tick_at > first), tick
        if head and heard_at <= limit:
            rest = replace(course, next_input=course.next_input + 1)
            yield int(heard_at > first), self._move(rest, head.event, heard_at, head.seen, limit)
            yield 1, partial(replace, rest, held=(*course.held, course.next_input))
            if head.doubtful:
                yield 0, partial(replace, rest)
            if course.now < heard_at <= course.now + tolerance or tick_at <= heard_at:
                sooner = max(course.now, heard_at - tolerance)
                yield 1, self._move(rest, head.event, sooner, head.seen, limit)
        for index in course.held:
            rest = replace(course, held=tuple(each for each in course.held if each != index))
            late = inputs[index]
            yield 0, self._move(rest, late.event, late.at, late.seen, limit)
        recorded = upcoming(script, course)
        for at in script.roll_calls:
            if course.now - tolerance <= at and (not recorded or at <= recorded.seen + tolerance):
                for task in course.stored, course.task:
                    yield 1, partial(self._resume, replace(course, task=task), at)

    def _resume(self, course: Course, at: float) -> Course | Difference:
        """After an outage, in which whatever was sent to the auctioneer was lost."""
        inputs, index = self._script.inputs, course.next_input
        while index < len(inputs) and inputs[index].seen < at:
            index += 1
        course = replace(course, next_input=index, held=(), solving=False)
        return self._move(course, Resumed(course.task.epoch), at, at, math.inf)()

    def _move(
        self, course: Course, event: Event, at: float, due: float, limit: float, not_before: float = 0
    ) -> Move:
        return partial(self._step, course, event, at, due, limit, not_before)

    def _step(
        self, course: Course, event: Event, at: float, due: float, limit: float, not_before: float
    ) -> Course | Difference:
        stamp, tolerance = self._stamps[course.matched], self._tolerance
        floor = max(course.now, not_before)
        now = max(floor, min(at, stamp))
        due = max(due, course.now) if isinstance(event, Tick) else due
        guess = take(self._script, course, event, now, tolerance, due)
        exact = max(floor, stamp + ROUNDING)
        if now > limit or exact > limit or exact - now <= 2 * ROUNDING:
            return guess
        # If this is the step that bears the next stamp, its time is known exactly.
        if isinstance(guess, Difference) or self._stamps[guess.matched] != stamp:
            timed = take(self._script, course, event, exact, tolerance, due)
            if isinstance(timed, Course) and self._stamps[timed.matched] != stamp:
                return timed
        return guess
