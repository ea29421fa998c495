"""One run of the real state machine over a task's recording, up to the first difference."""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hedgebid.tools.recording.decisions import (
    AS_RECORDED,
    Decision,
    Recorded,
    decision_in,
    receiver_of,
)
from hedgebid.tools.recording.dispatching import RecordedDispatcher
from hedgebid.tools.recording.script import ReplayScript
from hedgebid_broker.protocol.messages import Call, Release
from hedgebid_marketplace.task import Effects, Event, Tick, next_wake, open_task, step

# A message with no stamp is timed by the recorder, after a commit and two trips to the broker.
_DELIVERY = 2.0


class Timing(NamedTuple):
    """What no observer can see."""

    heard: tuple[float, ...]
    """When the auctioneer heard each input. Infinity is never."""
    stalls: tuple[tuple[float, float], ...] = ()
    """From when and until when it did nothing, in order."""

    def after_stalls(self, time: float) -> float:
        for start, end in self.stalls:
            if start <= time < end:
                time = end
        return time


class Divergence(NamedTuple):
    """The first point at which the replay decided otherwise than the recording."""

    recorded: Recorded | None
    replayed: Decision | str | None
    at: float


@dataclass
class ReplayRun:
    """How far one timing of a task's messages got."""

    steps: list[float] = field(default_factory=list)
    """The time of each."""
    decided: list[float] = field(default_factory=list)
    """The time of each decision that was made as recorded."""
    difference: Divergence | None = None


def run(script: ReplayScript, timing: Timing, slack: float) -> ReplayRun:
    """A recorded decision may be up to `slack` seconds later than the state machine's."""
    trial, tolerance = ReplayRun(), script.tolerance
    expected = deque(script.decisions)
    made: set[Hashable] = set()
    # A provider that has not yet shown its right to the skill gets a probe in place of its call.
    called = any(each.decision.kind == "call" for each in expected)
    only_probed = script.minutes.rules.direct and not called
    unreleased, now = None, script.opened_at
    for now, effects in _steps(script, timing):
        trial.steps.append(now)
        if isinstance(effects, Exception):
            fault = f"the state machine raises {effects!a:.200}"
            trial.difference = Divergence(expected[0] if expected else None, fault, now)
            return trial
        would_be_seen = now + tolerance + _DELIVERY < script.until
        for topic, message, *_ in effects.sends:
            # Releases also answer late bids, so only their absence tells anything.
            if isinstance(message, Release) and receiver_of(topic) not in script.released:
                if would_be_seen or (expected and expected[-1].time > now + tolerance):
                    release = Decision("release", f"to {receiver_of(topic)}", ())
                    unreleased = unreleased or Divergence(None, release, now)
                continue
            if isinstance(message, Call) and only_probed:
                continue
            decision = decision_in(topic, message, script.deadline)
            if decision is None or decision.kind == AS_RECORDED or decision.identity in made:
                continue
            if not expected:
                trial.difference = Divergence(None, decision, now) if would_be_seen else unreleased
                return trial
            recorded = _take_counterpart(expected, decision)
            latest = now + slack + (_DELIVERY if recorded.decision.stamp is None else 0)
            timely = now - tolerance <= recorded.time and recorded.earliest <= latest
            if not (decision.same_as(recorded.decision) and timely):
                trial.difference = Divergence(recorded, decision, now)
                return trial
            made.add(decision.identity)
            trial.decided.append(now)
    trial.difference = Divergence(expected[0], None, now) if expected else unreleased
    return trial


def _take_counterpart(expected: deque[Recorded], decision: Decision) -> Recorded:
    """The next recorded decision. Payments may be held back, so their place among them is free."""
    pays = decision.kind == "payment"
    for recorded in expected:
        if recorded.decision[:2] == decision[:2] if pays else recorded.decision.kind != "payment":
            expected.remove(recorded)
            return recorded
    return expected.popleft()


def _steps(script: ReplayScript, timing: Timing) -> Iterator[tuple[float, Effects | Exception]]:
    """Plays the service: delivers inputs, timers and the dispatcher's orders as they come."""
    minutes, now = script.minutes, script.opened_at
    dispatcher = RecordedDispatcher(script.dispatch, script.standing)
    task, effects = open_task(
        script.consumer,
        script.skill,
        script.submit,
        minutes.rules,
        epoch=minutes.epoch,
        now=now,
        withdrawn=script.withdrawn,
        market=dispatcher,
    )
    inputs = deque(sorted(zip(timing.heard, range(len(timing.heard)), strict=True)))
    while True:
        yield now, effects
        wake, order = next_wake(task), dispatcher.next_at(task)
        ordered_at = math.inf if order is None else order
        tick_at = math.inf if wake is None else timing.after_stalls(wake)
        heard_at = timing.after_stalls(inputs[0][0]) if inputs else math.inf
        first = min(heard_at, ordered_at, tick_at)
        if first > script.until + script.tolerance:
            return
        now = max(now, first)
        event: Event = Tick()
        if heard_at == first:
            event = script.inputs[inputs.popleft()[1]].event
        elif ordered_at == first:
            event = dispatcher.take(task, now)
        try:
            effects = step(task, event, now, dispatcher)
        except Exception as error:
            yield now, error
            return
