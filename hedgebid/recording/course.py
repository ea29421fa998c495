"""One possible course of a task: the real state machine, held against the recording at each step."""

import copy
import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from hedgebid.recording.decisions import Decision, decision_in, receiver_of
from hedgebid.recording.script import Recorded, Script
from hedgebid_broker.messages import Release
from hedgebid_marketplace.task import Effects, Event, Left, Returned, Task, open_task, step

T = TypeVar("T")

# A message with no stamp is timed by the recorder, after a commit and two trips to the broker.
DELIVERY = 2.0
# Stamps are differences of floats.
ROUNDING = 1e-7


class Difference(NamedTuple):
    matched: int
    """How many recorded decisions were made alike before it."""
    recorded: Recorded | None
    replayed: Decision | str | None
    at: float


class Unfinished(Exception):
    """The course agrees with the recording, which ends before the task does."""


@dataclass(frozen=True, slots=True)
class Course:
    task: Task
    stored: Task
    """What a crash would leave."""
    now: float
    solving: bool = False
    next_input: int = 0
    held: tuple[int, ...] = ()
    """Inputs that were seen, but are taken to reach the auctioneer later."""
    matched: int = 0
    made: frozenset[Hashable] = frozenset()
    unreleased: Difference | None = None
    """A release that the recording lacks. Releases are in no fixed order, so it waits."""


def begin(script: Script, tolerance: float) -> Course | Difference:
    task, effects = open_task(
        script.consumer,
        script.skill,
        script.submit,
        script.minutes.rules,
        epoch=script.minutes.epoch,
        now=script.opened_at,
        withdrawn=script.withdrawn,
    )
    return _compare(script, Course(task, task, script.opened_at), effects, tolerance, math.inf)


def take(
    script: Script, course: Course, event: Event, now: float, tolerance: float, due: float
) -> Course | Difference:
    """Step at `now`. What follows from it should have been decided by about `due`."""
    task = course.task
    if isinstance(event, Left | Returned):
        # As in the service, which tells only the tasks that a provider has a part in.
        closing = isinstance(event, Left) and task.bidding
        if not (closing or task.bid_of(event.provider)):
            return course
    task = _clone(task)
    try:
        effects = step(task, event, now)
    except Exception as error:
        recorded = upcoming(script, course)
        return Difference(course.matched, recorded, f"the state machine raised {error!a:.200}", now)
    stored = task if effects.store else course.stored
    course = replace(course, task=task, stored=stored, now=now)
    return _compare(script, course, effects, tolerance, due)


def upcoming(script: Script, course: Course) -> Recorded | None:
    return script.decisions[course.matched] if course.matched < len(script.decisions) else None


def _compare(
    script: Script, course: Course, effects: Effects, tolerance: float, due: float
) -> Course | Difference:
    matched, made, now, unreleased = course.matched, course.made, course.now, course.unreleased
    would_be_seen = now + tolerance + DELIVERY < script.until
    for topic, message, _ in effects.sends:
        if isinstance(message, Release) and receiver_of(topic) not in script.released:
            release = Decision("release", f"to {receiver_of(topic)}", ())
            if would_be_seen or any(_time(each) > now for each in script.decisions[matched:]):
                unreleased = unreleased or Difference(len(script.decisions), None, release, now)
        decision = decision_in(topic, message, script.submit.deadline)
        if decision is None or decision.identity in made:
            continue
        if matched == len(script.decisions):
            if not (script.settled or would_be_seen):
                raise Unfinished
            return Difference(matched, None, decision, now)
        recorded = script.decisions[matched]
        stamped = recorded.decision.stamp is not None
        latest = min(now, due) + tolerance + (0 if stamped else DELIVERY)
        if not (decision.same_as(recorded.decision) and now - tolerance <= _time(recorded) <= latest):
            return Difference(matched, recorded, decision, min(now, due))
        matched += 1
        if decision.kind != "call":
            made |= {decision.identity}
    solving = course.solving or effects.solve
    return replace(course, matched=matched, made=made, solving=solving, unreleased=unreleased)


def _time(recorded: Recorded) -> float:
    return recorded.seen if recorded.decision.stamp is None else recorded.decision.stamp


def _clone(value: T) -> T:
    """Like `deepcopy`, but several times faster, as it shares messages, which cannot change."""
    thing: Any = value
    if isinstance(thing, list):
        thing = [_clone(item) for item in thing]
    elif isinstance(thing, dict):
        thing = {key: _clone(item) for key, item in thing.items()}
    elif isinstance(thing, set):
        thing = set(thing)
    elif hasattr(type(thing), "__dataclass_fields__"):
        fields = dataclasses.fields(thing)
        thing = copy.copy(thing)
        for field in fields:
            if not isinstance(item := getattr(thing, field.name), str | float | int | None):
                object.__setattr__(thing, field.name, _clone(item))
    clone: T = thing
    return clone
