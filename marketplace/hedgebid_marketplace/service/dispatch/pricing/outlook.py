"""What is believed between two steps of learning, and the plans that were made from it.

The solver's thread makes an `Outlook`, and both it and the event loop then read and extend it. It
is thrown away at the next step, so no plan outlives the curves that it was made from.
"""

import math
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cachetools import FIFOCache

from hedgebid_broker.protocol.messages import Award
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.classes import TaskClasses
from hedgebid_marketplace.learning.history import OK
from hedgebid_marketplace.service.dispatch.pricing.inputs import declared_duration
from hedgebid_marketplace.service.dispatch.pricing.paces import UNKNOWN, learned_pace, pace_of
from hedgebid_marketplace.service.dispatch.pricing.sequence import SLOTS, Chances, length
from hedgebid_marketplace.task import Offer
from hedgebid_marketplace.task.pace import Pace

SHORT_RUNS, SHORT_DECLARED = 0.25, 0.05
"""In seconds: work is short if the median of its results is below the first. Where there are none
to go by, every stated median must be below the second."""
KNOWN_RESULTS = 5
LATE = 0.02
"""A well-known provider is settled if at most this share of its runs end after their slot."""
MAX_PLANS, MAX_FIELDS, MAX_CHANCES = 256, 32, 2048


class Planned(NamedTuple):
    """A solved auction, for tasks whose `draw` is at least `trial_rate`."""

    award: Award
    trial_rate: float


@dataclass(slots=True)
class Field:
    """The bidders that one task may hire."""

    bids: Mapping[str, Offer]  # kept, so that its id is not used again
    costs: dict[str, int]
    suspended: tuple[str, ...]
    horizon: float
    chances: dict[str, Chances] | None
    """If the work is short: only then may the terms be rounded coarsely."""
    plans: dict[Hashable, Award]
    """A few plans in sequence, by what else they were made for."""
    _content: Hashable = None
    _hires: tuple[int | None, int] | None = None

    def is_of(
        self, bids: Mapping[str, Offer], costs: dict[str, int], suspended: tuple[str, ...]
    ) -> bool:
        """Whether these are the same bidders, at the same costs and durations."""
        if costs != self.costs or suspended != self.suspended:
            return False
        return all(bids[name].duration == self.bids[name].duration for name in costs)

    def again_for(self, bids: Mapping[str, Offer]) -> "Field":
        """For bids that it `is_of`. The two share their plans."""
        shared = self.horizon, self.chances, self.plans, self._content, self._hires
        return Field(bids, self.costs, self.suspended, *shared)

    def content(self) -> Hashable:
        """Equal for fields that lead to the same market."""
        if self._content is None:
            declared = ((name, self.bids[name].duration) for name in self.costs)
            self._content = (
                self.suspended,
                frozenset(
                    (name, self.costs[name], repr(each) if isinstance(each, dict) else each)
                    for name, each in declared
                ),
            )
        return self._content

    def hires(self, cap: int | None) -> int:
        """The `length` of a plan in sequence."""
        known = self._hires
        if known is None or known[0] != cap:
            known = self._hires = cap, length(list((self.chances or {}).values()), cap)
        return known[1]


class Outlook:
    """For one class of task. Without `view`, declared durations are believed."""

    def __init__(
        self,
        pinned: Mapping[str, Duration],
        view: TaskClasses | None,
        declared: Mapping[str, Duration | None],
        task_class: str | None,
        horizon: float,
        slowed: bool,
    ) -> None:
        self._pinned, self._learns = pinned, view is not None
        self._paces: dict[str, Pace] = {}
        self._runs: dict[str, int] = {}
        self._peers: Pace | None = None
        self._peers_weight = 0.0
        self.typical: float | None = None
        """The median of the newest results."""
        self.correlated = False
        self._lock = threading.Lock()
        self._plans: FIFOCache[Hashable, Planned] = FIFOCache(MAX_PLANS)
        self._fields: FIFOCache[Hashable, Field] = FIFOCache(MAX_FIELDS)
        self._last_field: tuple[Hashable, Field | None] = (), None
        self._chances: dict[Hashable, tuple[Declared | None, Chances]] = {}
        if view is not None:
            self._read(view, declared, task_class, horizon, slowed)

    def _read(
        self,
        view: TaskClasses,
        declared: Mapping[str, Duration | None],
        task_class: str | None,
        horizon: float,
        slowed: bool,
    ) -> None:
        model = view.model(task_class)
        runs = model.history.runs
        if not len(runs):
            return
        # A far horizon would leave too few points for the times that runs really take.
        longest = float(runs.seconds.max())
        estimates = view.estimates(task_class, max(longest, min(horizon, max(4096 * longest, 60))))
        times = estimates.grid.times
        for name in model.history.numbers:
            estimate = estimates.of(name, declared.get(name))
            known = estimate.recent.results >= KNOWN_RESULTS and not slowed
            self._paces[name] = learned_pace(times, estimate.overall, known)
            self._runs[name] = estimate.recent.runs
        self._peers = learned_pace(times, estimates.of("", None).overall, False)
        self._peers_weight = estimates.peers_weight
        self.correlated = model.mixture is not None
        newest = runs[-64:]
        if results := sorted(newest.seconds[newest.outcome == OK].tolist()):
            self.typical = results[len(results) // 2]

    def pace(self, provider: str, declared: Declared | None) -> Pace:
        """Pinned, or else learned from its own runs, or else declared, or else like its peers."""
        if pinned := self._pinned.get(provider):
            return pace_of(pinned, True)
        if learned := self._paces.get(provider):
            return learned
        if duration := declared_duration(declared):
            return pace_of(duration, False)
        return self._peers or UNKNOWN

    def planned(self, key: Hashable) -> Planned | None:
        """The plan that was kept under this key."""
        with self._lock:
            return self._plans.get(key)

    def keep(self, key: Hashable, planned: Planned) -> None:
        """Keep a plan, and drop the oldest if there are too many."""
        with self._lock:
            self._plans[key] = planned

    def field(
        self,
        bids: Mapping[str, Offer],
        barred: frozenset[str],
        max_price: int,
        horizon: float,
        thrifty: bool,
    ) -> Field:
        """Who may be hired, and their chances within slots of a coarse `horizon`.

        If `thrifty`, learned work of any length counts as short when it ends within a slot.
        """
        with self._lock:
            key = id(bids), barred, max_price, horizon, thrifty
            if found := self._fields.get(key):
                return found
            costs = {n: b.cost for n, b in bids.items() if b.cost <= max_price and n not in barred}
            suspended = tuple(sorted(barred.intersection(bids))) if barred else ()
            terms, last = self._last_field
            if last and terms == key[1:] and last.is_of(bids, costs, suspended):
                # Called providers mostly bid what they did before, so its plans serve again.
                found = last.again_for(bids)
            else:
                chances = None
                if (self.typical or 0) < (horizon / SLOTS if thrifty else 0) + SHORT_RUNS:
                    chances = self._short_chances(bids, costs, horizon)
                found = Field(bids, costs, suspended, horizon, chances, {})
            self._fields[key], self._last_field = found, (key[1:], found)
            return found

    def _short_chances(
        self, bids: Mapping[str, Offer], names: Mapping[str, int], horizon: float
    ) -> dict[str, Chances] | None:
        chances, kept = {}, self._chances
        if len(kept) > MAX_CHANCES:
            kept.clear()
        for name in names:
            declared = bids[name].duration
            # Providers with no runs differ only in what they declare.
            own = name in self._paces or name in self._pinned
            key = name if own or isinstance(declared, dict) else declared, horizon
            entry = kept.get(key)
            if entry is None or entry[0] != declared:
                entry = kept[key] = declared, self._chances_of(name, declared, horizon)
            if not entry[1].settled:
                return None
            chances[name] = entry[1]
        return chances

    def _chances_of(self, name: str, declared: Declared | None, horizon: float) -> Chances:
        pace = self.pace(name, declared)
        times = [horizon * slots / SLOTS for slots in range(SLOTS + 1)]
        waiting = [pace.still_waiting(time) for time in times]
        median = pace.time_until(0.5)
        if name in self._pinned or self.typical is None:
            if pace is UNKNOWN or median >= SHORT_DECLARED:
                return Chances(waiting, median, False)
            runs = math.inf if name in self._pinned or not self._learns else 0
        else:
            runs = self._runs.get(name, 0)
            if not runs and self._peers:
                # As the learner would: a declared duration is only a part of the prior.
                share = self._peers_weight / (self._peers_weight + 1)
                peers = map(self._peers.still_waiting, times)
                waiting = [w + share * (p - w) for w, p in zip(waiting, peers, strict=True)]
        settled = waiting[1] - waiting[-1] <= LATE + 1 / (5 + runs)
        return Chances(waiting, median, settled, runs < math.inf and waiting[1] > 0.01)
