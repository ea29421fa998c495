"""The learner of one skill: records in, durations for the planner out."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from pydantic import TypeAdapter

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.classes import TaskClasses
from hedgebid_marketplace.learning.consumers import TroubledConsumers
from hedgebid_marketplace.learning.durations import as_durations
from hedgebid_marketplace.learning.exploration import Occasion, explore, favoured
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord
from hedgebid_marketplace.learning.slowdown import Slowdown
from hedgebid_marketplace.learning.summary import Summary, summarise
from hedgebid_marketplace.learning.suspension import Suspensions

SHIELDED_TASKS = 2_000
"""How many records the models without troubled consumers start from. It bounds the pause."""
_RECORD = TypeAdapter(TaskRecord)


@dataclass(frozen=True, slots=True)
class Candidate:
    """A provider that may be hired. ``declared`` is a weak prior; ``pinned`` is used as it is."""

    name: str
    declared: Duration | None = None
    pinned: Duration | None = None
    worth_a_trial: bool = True
    leads: bool = False
    """Whether it was hired first on earlier tasks, without a trial."""


@dataclass(frozen=True, slots=True)
class Forecast:
    """The ``classes`` of a `Market`, and each bidder's ``duration``."""

    classes: tuple[float, ...] | None
    durations: dict[str, Duration | list[Duration]]
    explored: str | None = None
    """The provider whose duration is hopeful, so that it may be tried."""
    believed: dict[str, Duration | list[Duration]] | None = None
    """If any are hopeful, the durations without that hope. Predictions are made from these."""
    trial_rate: float = 0.0
    """Until more is learned, no trial starts on a task whose `draw` is this or more."""
    refusals: dict[str, float] = field(default_factory=dict)
    """For those that have any, a cautious share of runs that fail long before a result is due."""
    lasts: bool = True
    """Whether it holds for the other tasks without a trial of their own, until more is learned."""


class SkillLearner:
    """Learns the providers of one skill. Call it from one thread at a time.

    Args:
        records: The stored history, oldest first.
        memo: The last `memo`, or the suspensions that were made from it.

    Raises:
        ValueError: The memo is damaged, or from a newer hedgebid.
    """

    def __init__(
        self, records: Iterable[TaskRecord] = (), memo: str | Suspensions | None = None
    ) -> None:
        self.suspensions = memo if isinstance(memo, Suspensions) else Suspensions(memo)
        self.slowdown, self.troubled = Slowdown(), TroubledConsumers()
        newest = deque(records, maxlen=HISTORY_LIMIT)
        self.suspensions.restore(newest)
        for record in newest:
            self.slowdown.observe(record)
            self.troubled.observe(record)
        self._fresh_starts = self.suspensions.fresh_starts()
        # Evidence can turn out to be none, and the models are then built again without it. The
        # records wait as JSON, which takes a sixth of the room.
        self._kept = deque(map(_packed, newest), maxlen=HISTORY_LIMIT)
        # By whether tasks are streams, and whether the troubled consumers' are left out.
        self._views = {(False, False): TaskClasses(self._evidence(newest, stream=False))}

    def observe(self, record: TaskRecord) -> None:
        """Judge a task's runs, and learn from them."""
        self.suspensions.observe(record, slowed=record.consumer in self.slowdown.consumers)
        self.learn([record])

    def learn(self, records: Sequence[TaskRecord]) -> None:
        """Learn from records that `suspensions` has seen already."""
        apart = self.troubled.names
        for record in records:
            self.troubled.observe(record)
            if self.slowdown.observe(record):
                self._views.clear()
        self._kept.extend(map(_packed, records))
        if (fresh_starts := self.suspensions.fresh_starts()) != self._fresh_starts:
            self._fresh_starts = fresh_starts
            self._views.clear()
        for (stream, shielded), view in list(self._views.items()):
            if shielded and (not self.troubled.names or self.troubled.names - apart):
                del self._views[stream, shielded]
            else:
                shown = (r for r in records if not (shielded and r.consumer in apart))
                view.learn(self._evidence(shown, stream=stream))

    def shields(self, consumer: str | None) -> bool:
        """Whether this consumer's tasks are planned without some other consumers' records."""
        return bool(self.troubled.names) and consumer not in self.troubled.names

    def view(self, *, stream: bool = False, consumer: str | None = None) -> TaskClasses:
        """The models that this consumer's tasks are planned with."""
        key = stream, self.shields(consumer)
        if key not in self._views:
            apart = self.troubled.names if key[1] else frozenset()
            lines = (
                line
                for name, streamed, line in reversed(self._kept)
                if streamed == stream and name not in apart
            )
            newest = list(islice(lines, SHIELDED_TASKS if apart else None))
            records = map(TaskRecord.model_validate_json, reversed(newest))
            self._views[key] = TaskClasses(self._evidence(records, stream=stream))
        return self._views[key]

    def forecast(
        self,
        candidates: Sequence[Candidate],
        *,
        horizon: float,
        task_class: str | None = None,
        seed: int | None,
        stream: bool = False,
        consumer: str | None = None,
        now: float | None = None,
        hurried: bool = False,
        posted: bool = False,
    ) -> Forecast:
        """Durations for a task with ``horizon`` seconds to run.

        ``seed`` decides who is explored, so vary it by task. With None, nobody is. A task is
        ``hurried`` if its value falls while the work runs, and ``posted`` if its prices are.

        Raises:
            ValueError: The horizon is not a positive number.
        """
        if not 0 < horizon < math.inf:
            raise ValueError(f"the horizon must be a positive number of seconds, not {horizon}")
        self.suspensions.note_declared({c.name: c.declared for c in candidates})
        pinned = {c.name: c.pinned for c in candidates if c.pinned is not None}
        if len(pinned) == len(candidates):
            return Forecast(None, {**pinned})
        estimates = self.view(stream=stream, consumer=consumer).estimates(task_class, horizon)
        learned = {c.name: estimates.of(c.name, c.declared) for c in candidates if c.pinned is None}
        durations = {
            c.name: learned[c.name].durations if c.pinned is None else c.pinned for c in candidates
        }
        mixture = estimates.model.mixture
        classes = tuple(mixture.shares.tolist()) if mixture else None
        refusals = {name: each.refusals for name, each in learned.items() if each.refusals}
        if seed is None:
            return Forecast(classes, durations, refusals=refusals)
        passed_over = {c.name for c in candidates if not c.worth_a_trial}
        leader = next((c.name for c in candidates if c.leads), None)
        slowed = consumer in self.slowdown.consumers
        occasion = Occasion(horizon, seed, passed_over, leader, now, hurried, slowed)
        rate, trial = explore(estimates, learned, occasion)
        # An auction's payments are exact only on believed durations, so there hope stays rare.
        hopeful = favoured(estimates, learned) if hurried and posted else {}
        if trial:
            hopeful[trial.name] = trial.curves
        if not hopeful:
            return Forecast(classes, durations, trial_rate=rate, refusals=refusals)
        hoped = {name: as_durations(estimates.grid.times, each) for name, each in hopeful.items()}
        for name in refusals.keys() & hopeful.keys():
            refusals[name] *= hopeful[name][0, -1] / learned[name].curves[0, -1]
        explored, lasts = (trial.name, trial.lasts) if trial else (None, True)
        return Forecast(classes, durations | hoped, explored, durations, rate, refusals, lasts)

    def suspended_until(self, provider: str, now: float) -> float | None:
        """When the provider's suspension ends, on the store's clock; None if it has none now."""
        return self.suspensions.until(provider, now)

    def memo(self) -> str:
        """What must outlive the history, as JSON."""
        return self.suspensions.memo()

    def providers(self) -> list[str]:
        """Everyone with a run in the history."""
        models = [*self._whole(False).models.values(), *self._whole(True).models.values()]
        return sorted({name for model in models for name in model.history.numbers})

    def summary(self, provider: str) -> Summary:
        """What the provider's own runs show, over all classes of task.

        Times to a first chunk are shown only for a provider that has no other runs.
        """
        models = self._whole(False).models.values()
        if not any(provider in model.history.numbers for model in models):
            models = self._whole(True).models.values()
        return summarise(provider, models, self.suspensions.count(provider))

    def _whole(self, stream: bool) -> TaskClasses:
        return self.view(stream=stream, consumer=min(self.troubled.names, default=None))

    def _evidence(self, records: Iterable[TaskRecord], *, stream: bool) -> Iterator[TaskRecord]:
        """The records, without the runs that say nothing about how long a provider takes."""
        fresh = self._fresh_starts
        for record in records:
            if record.stream != stream or self.slowdown.covers(record):
                continue
            runs = [run for run in record.runs if run.outcome != "rejected"]
            if fresh and record.deadline is not None:
                runs = [
                    r for r in runs if record.at - r.seconds >= fresh.get(r.provider, -math.inf)
                ]
            if len(runs) == len(record.runs):
                yield record
            elif runs:
                yield record.model_copy(update={"runs": tuple(runs)})


def _packed(record: TaskRecord) -> tuple[str | None, bool, bytes]:
    return record.consumer, record.stream, _RECORD.dump_json(record, exclude_defaults=True)
