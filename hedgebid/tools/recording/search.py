"""Looks for a timing with which the state machine decides as the recording shows.

An observer cannot see which of two close events the auctioneer met first. So where the timing
that it saw leads to a difference, others are tried, and one that gets further is kept.
"""

import math
import random
from typing import NamedTuple

from hedgebid.tools.recording.inputs import HAIR
from hedgebid.tools.recording.replay_run import ReplayRun, Timing, run
from hedgebid.tools.recording.script import ReplayScript

_MOVES = (
    "stall",
    "decide late",
    "all later",
    "all sooner",
    "one kind",
    "recorder late",
    *("one next", "one elsewhere") * 4,
)


class Attempt(NamedTuple):
    """A timing, and how the replay went with it."""

    timing: Timing
    trial: ReplayRun

    @property
    def score(self) -> float:
        return len(self.trial.decided) if self.trial.difference else math.inf


def search(script: ReplayScript, slack: float, tries: int, seed: int = 0) -> Attempt:
    """The attempt that agrees longest, once `tries` in a row have got no further.

    The auctioneer may be `slack` seconds behind. If that is infinite, it may also miss a message.
    """
    chance = random.Random(seed)
    timing = Timing(tuple(each.likely for each in script.inputs))
    best, left = Attempt(timing, run(script, timing, slack)), tries
    while best.trial.difference and left:
        timing, left = best.timing, left - 1
        for _ in range(chance.choice((1, 1, 2, 3))):
            reach = chance.choice((script.tolerance, slack))
            timing = _vary(script, Attempt(timing, best.trial), reach, chance)
        if timing != best.timing and lag(script, timing) <= slack:
            attempt = Attempt(timing, run(script, timing, slack))
            if attempt.score > best.score:
                best, left = attempt, tries
    return best


def lag(script: ReplayScript, timing: Timing) -> float:
    """How far behind the auctioneer is at worst."""
    waits = [end - start for start, end in timing.stalls]
    for each, heard in zip(script.inputs, timing.heard, strict=True):
        if not each.doubtful:
            waits.append(heard - each.seen)
    return max(waits, default=0)


def _vary(script: ReplayScript, attempt: Attempt, reach: float, chance: random.Random) -> Timing:
    """A small change at random, which holds nothing up for longer than `reach`."""
    (heard, stalls), trial = attempt
    assert trial.difference is not None
    recorded, _, at = trial.difference
    agreed = trial.decided[-1] if trial.decided else at
    focus = [agreed, at, recorded.time if recorded else at]
    # Mostly the cause is near the difference. But a timer that was set long before can be it too.
    begin = min(focus) - script.tolerance * chance.choice((0.1, 1, 1, 4, math.inf))
    end = max(focus) + script.tolerance * chance.choice((0.1, 1))
    times = [*trial.steps, *(each.time for each in script.decisions), *heard]
    landmarks = [time for time in times if begin <= time <= end] + focus * 2
    hair = HAIR * chance.random() ** 4
    start, until = sorted(chance.choice(landmarks) for _ in range(2))
    start, until = start - hair, min(until + chance.choice((0, hair)), start + reach - 2 * HAIR)
    near = [
        index
        for index, each in enumerate(script.inputs)
        if begin <= each.seen <= end or begin <= heard[index] <= end
    ]
    within = [index for index, time in enumerate(heard) if start <= time <= until]

    match chance.choice(_MOVES):
        case "stall":
            return Timing(heard, tuple(sorted((*stalls, (start, until)))))
        case "decide late":
            pairs = zip([*trial.decided, at], script.decisions, strict=False)
            late = [(made, each.time) for made, each in pairs if made < each.time < made + reach]
            return Timing(heard, tuple(sorted((*stalls, *chance.sample(late, bool(late))))))
        case "all later":
            changes = {index: until + hair * index / len(heard) for index in within}
        case "all sooner":
            changes = {index: start - hair * (1 - index / len(heard)) for index in within}
        case "one kind" if near:
            kind, shift = (
                script.inputs[chance.choice(near)].kind,
                script.tolerance * chance.uniform(-1, 1) ** 3,
            )
            changes = {
                each: heard[each] + shift for each in near if script.inputs[each].kind == kind
            }
        case "recorder late":
            share = chance.random() ** 2
            changes = {
                index: each.earliest + script.tolerance + share * (span - script.tolerance)
                for index, each in enumerate(script.inputs)
                if 2 * script.tolerance < (span := each.likely - each.earliest) < math.inf
                and chance.random() < 0.5
            }
        case "one next" if near:
            changes = {chance.choice(near): agreed + hair / 1000}
        case "one elsewhere" if near:
            index = chance.choice(near)
            nudged = script.inputs[index].seen + script.tolerance * chance.uniform(-1, 1) ** 5
            beside = chance.choice(landmarks) + chance.choice((-hair, hair))
            changes = {index: chance.choice((beside, beside, nudged, nudged, math.inf))}
        case _:
            changes = {}
    heard = tuple(
        max(changes.get(index, time), each.earliest)
        for index, (time, each) in enumerate(zip(heard, script.inputs, strict=True))
    )
    return Timing(heard, stalls)
