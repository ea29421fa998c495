"""Suspending a provider that is hired and does not deliver. Its bids play no part.

A run without a result earns strikes, and a long enough streak of them suspends the provider. If
one consumer's tasks earned nearly all of them, the tasks may be at fault, so it is suspended for
that consumer alone, and is on probation for the others.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from cachetools import LRUCache
from pydantic import BaseModel, ValidationError

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.records import RunRecord, TaskRecord

STRIKES = 12
"""Strikes in a row that suspend a provider with no result on its record. Others get twice that."""
STRIKES_ON_RETURN, STRIKES_AFTER_RESTART = 4, 2
BAD_LUCK = 1e-4
"""A streak is excused while the provider's own record makes it likelier than this."""
FIRST_SECONDS, GROWTH, LONGEST_SECONDS = 60.0, 4, 30 * 86_400.0
LAST_PROVIDER_SECONDS = 30.0
"""The longest that a record alone keeps a consumer from every provider of a skill."""
RESULTS_TO_FORGIVE = 50
"""This many results take one past suspension, and one fresh start, off the count."""
FREE_RESTARTS = 2
"""Later restarts give a fresh start only after a wait, which grows as suspensions do."""
MISSES_TO_MEND = 3
"""A restart after fewer misses in a row mends nothing."""
DOUBT_HALF_LIFE = 100
"""In tasks. An honest slow provider is tried too seldom for its doubtful strikes to add up."""
LOST_RACE = 0.125
"""The doubtful strikes for losing a fair race without breaking a promise."""
MAX_PROVIDERS, MAX_CONSUMERS = 1024, 64

_REJECTED = "rejected the request, which its rivals seldom do"
_FAULTS = {
    "refused": "gave a result that the consumer's check refused",
    "declined": "declined the hire",
    "unconfirmed": "never confirmed the hire",
    "absent": "left during the hire",
    "broken": "broke off a stream",
}


class Suspension(BaseModel):
    """A provider's latest suspension, which may be over."""

    count: int
    since: float
    until: float
    reason: str = "It was hired and did not deliver."
    consumers: tuple[str, ...] = ()
    """If any are named, it holds for their tasks alone."""
    ordered: bool = False
    """By the operator, so that neither a restart nor a lack of rivals ends it."""


class FreshStart(BaseModel):
    """The provider's runs before `at` no longer count."""

    count: int
    at: float


class SuspensionState(BaseModel):
    """What must outlive the history. It is stored as JSON, so fields may only be added."""

    version: int = 1
    suspensions: dict[str, Suspension] = {}
    fresh_starts: dict[str, FreshStart] = {}


@dataclass(slots=True)
class _Conduct:
    results: int = 0
    strikes: float = 0
    """All strikes before the newest result."""
    clear: float = 0
    doubtful: float = 0
    """The strikes since, which are doubtful where an honest provider could have earned them."""
    by_consumer: dict[str | None, float] = field(default_factory=dict)
    misses: int = 0
    """Runs since the newest result, through any suspension."""
    last_task: int = 0
    results_since_suspension: int = 0

    def end_streak(self) -> None:
        self.clear = self.doubtful = 0
        self.by_consumer.clear()

    def allowance(self) -> float:
        if not self.results:
            return STRIKES
        delivers = self.results / (self.results + self.strikes + 1)
        return max(2 * STRIKES, math.log(BAD_LUCK) / math.log1p(-delivers))


def strikes(run: RunRecord, record: TaskRecord, declared: Duration | None) -> tuple[float, float]:
    """The clear and the doubtful strikes that a failed or stopped run earns."""
    winning_times = [other.seconds for other in record.runs if other.outcome == "ok"]
    if not winning_times:
        # The task may be to blame, and a backup meets mostly such tasks.
        was_backup = run.start > min(other.start for other in record.runs)
        cut_short = run.outcome == "censored" and run.seconds < (record.deadline or 0) / 2
        return 0, 0 if was_backup or cut_short else 0.5 / len(record.runs)
    if run.outcome == "failed":
        return 1, 0
    if run.seconds < 0.9 * min(winning_times):
        return 0, 0  # It was given less time than the winner needed.
    if declared is None:
        return 0, LOST_RACE
    overran = float(declared.survival(run.seconds))
    return (2, 0) if overran < 0.01 else (1, 0) if overran < 0.1 else (0, LOST_RACE)


class Suspensions:
    """Who is suspended from one skill. Times are on the store's clock.

    Args:
        memo: The last `memo`, if there is one.

    Raises:
        ValueError: The memo is damaged, or from a newer hedgebid.
    """

    def __init__(self, memo: str | None) -> None:
        try:
            self._memo = SuspensionState.model_validate_json(memo) if memo else SuspensionState()
        except ValidationError as error:
            raise ValueError(f"the learner's stored memo is damaged: {error}") from None
        if self._memo.version != 1:
            raise ValueError("the learner's memo is from a newer hedgebid: upgrade this one")
        self.offered: frozenset[str] = frozenset()
        """The skill's live providers, if they are known."""
        self.changes = 0
        """Counts up whenever the memo changes."""
        self._conduct: LRUCache[str, _Conduct] = LRUCache(MAX_PROVIDERS)
        self.declared: dict[str, Duration | None] = {}
        # By consumer and provider, the recent share of requests that were rejected.
        self._rejections: LRUCache[str | None, dict[str, float]] = LRUCache(MAX_CONSUMERS)
        self._tasks = 0

    def memo(self) -> str:
        """What must outlive the history, as JSON."""
        return self._memo.model_dump_json()

    def until(self, provider: str, now: float) -> float | None:
        """When its suspension ends, for whichever consumers it holds. None if it has none now."""
        past = self._memo.suspensions.get(provider)
        return past.until if past and now < past.until else None

    def reason(self, provider: str) -> str | None:
        """Why it was last suspended, in a sentence."""
        past = self._memo.suspensions.get(provider)
        if past and past.consumers:
            return f"For the tasks of {', '.join(past.consumers)}: {past.reason}"
        return past.reason if past else None

    def suspended(self, now: float) -> list[str]:
        """Everyone who is suspended now, for any consumer."""
        return sorted(name for name, past in self._memo.suspensions.items() if now < past.until)

    def count(self, provider: str) -> int:
        """Its suspensions that have not been forgiven."""
        past = self._memo.suspensions.get(provider)
        return past.count if past else 0

    def barred(self, now: float, consumer: str | None) -> frozenset[str]:
        """Who may not be hired for this consumer now. Safe to call from another thread."""
        if not self._memo.suspensions:
            return frozenset()
        held = {
            name: past
            for name, past in self._memo.suspensions.copy().items()
            if now < past.until and (not past.consumers or consumer in past.consumers)
        }
        if self.offered and self.offered <= held.keys():
            recent = now - LAST_PROVIDER_SECONDS
            return frozenset(n for n, past in held.items() if past.ordered or past.since > recent)
        return frozenset(held)

    def fresh_starts(self) -> dict[str, float]:
        """By provider, the time before which its runs no longer count."""
        return {name: start.at for name, start in self._memo.fresh_starts.copy().items()}

    def note_declared(self, declared: dict[str, Duration | None]) -> None:
        """Keep the durations that providers promise, to judge their runs by."""
        if len(self.declared) > MAX_PROVIDERS:
            self.declared = {}
        self.declared.update(declared)

    def order(self, provider: str, now: float, seconds: float, why: str) -> None:
        """Suspend a provider at the operator's word."""
        reason = why or "The operator suspended it."
        count, until = self.count(provider), now + seconds
        self._keep(
            provider, Suspension(count=count, since=now, until=until, reason=reason, ordered=True)
        )

    def lift(self, provider: str, now: float) -> None:
        """End a suspension at the operator's word, and forget the record that led to it."""
        past = self._memo.suspensions.pop(provider, None)
        conduct = self._conduct.pop(provider, None)
        if (past and not past.ordered) or (conduct and conduct.misses >= MISSES_TO_MEND):
            self._start_afresh(provider, FreshStart(count=0, at=now))
        self.changes += 1

    def restarted(self, provider: str, now: float) -> None:
        """Give a failing provider a fresh start, since its new process may have been mended."""
        past = self._memo.suspensions.get(provider)
        if past and now >= past.until:
            past = None
        conduct = self._conduct_of(provider)
        if past.ordered if past else conduct.misses < MISSES_TO_MEND:
            return
        last = self._memo.fresh_starts.get(provider, FreshStart(count=0, at=now))
        due = now
        if last.count >= FREE_RESTARTS:
            if last.at > now:
                return
            due = max(now, last.at + _lengthened(FIRST_SECONDS, last.count - FREE_RESTARTS))
        if past:
            past.until = min(past.until, due)
        elif due > now:
            return
        conduct.misses = conduct.results_since_suspension = 0
        if past:
            conduct.end_streak()
        self._start_afresh(
            provider, FreshStart(count=last.count + 1, at=past.until if past else now)
        )

    def restore(self, records: Iterable[TaskRecord]) -> None:
        """Take up the streaks in the stored history. What came of them is already in the memo.

        It may run in another thread, since it works on a copy.
        """
        copy = Suspensions(None)
        copy._memo = SuspensionState(suspensions=self._memo.suspensions.copy())
        fresh = self.fresh_starts()
        for record in records:
            # Seeded measurements have no deadline, and are not conduct in this market.
            if record.deadline is not None:
                copy._tasks += 1
                for run in record.runs:
                    if run.outcome == "ok":
                        copy._credit(run.provider, record)
                    elif run.outcome != "rejected" and record.at > fresh.get(run.provider, -1):
                        copy._blame(run, record, *strikes(run, record, None))
        self._conduct, self._tasks = copy._conduct, copy._tasks

    def observe(self, record: TaskRecord, *, slowed: bool = False) -> None:
        """Judge a task's runs. If everyone is `slowed`, running out of time is nobody's fault."""
        self._tasks += 1
        for run in record.runs:
            if run.outcome == "ok":
                if self._rejections and record.consumer in self._rejections:
                    self._note_rejection(run.provider, record.consumer, 0)
                if self._credit(run.provider, record) % RESULTS_TO_FORGIVE == 0:
                    self._forgive(run.provider, record.at)
                continue
            if run.outcome == "rejected":
                earned = float(self._rejects_alone(run.provider, record)), 0.0
            elif slowed and run.outcome == "censored" and not record.completed:
                earned = 0.0, 0.0
            else:
                earned = strikes(run, record, self.declared.get(run.provider))
            if self._blame(run, record, *earned):
                self._suspend(run, record)

    def _conduct_of(self, provider: str) -> _Conduct:
        try:
            return self._conduct[provider]
        except KeyError:
            conduct = self._conduct[provider] = _Conduct()
            return conduct

    def _credit(self, provider: str, record: TaskRecord) -> int:
        conduct = self._conduct_of(provider)
        conduct.results += 1
        if conduct.misses or conduct.by_consumer:
            conduct.strikes += conduct.clear + conduct.doubtful
            conduct.misses = 0
            conduct.end_streak()
        past = self._memo.suspensions.get(provider)
        if past and record.at <= past.since:
            return 1
        conduct.results_since_suspension += 1
        return conduct.results_since_suspension

    def _blame(self, run: RunRecord, record: TaskRecord, clear: float, doubtful: float) -> bool:
        """Returns whether the provider has now earned a suspension."""
        conduct, past = self._conduct_of(run.provider), self._memo.suspensions.get(run.provider)
        began = record.at - run.seconds
        fresh = self._memo.fresh_starts.get(run.provider)
        if fresh and began < fresh.at <= record.at:
            return False
        conduct.misses += run.outcome == "failed" or not record.completed or clear > 0
        if past and (
            record.at <= past.since or (record.at < past.until and _held(past, record, began))
        ):
            return False  # Hires from before the suspension are not punished twice.
        if not clear + doubtful:
            return False
        conduct.doubtful *= 0.5 ** ((self._tasks - conduct.last_task) / DOUBT_HALF_LIFE)
        conduct.clear += clear
        conduct.doubtful += doubtful
        conduct.last_task = self._tasks
        shares = conduct.by_consumer
        consumer = record.consumer if len(shares) < MAX_CONSUMERS else None
        shares[consumer] = shares.get(consumer, 0) + clear + doubtful
        limit = conduct.allowance()
        if past and past.count and not conduct.results_since_suspension:
            limit = STRIKES_AFTER_RESTART if fresh and fresh.at >= past.since else STRIKES_ON_RETURN
        return bool(conduct.clear + conduct.doubtful >= limit)

    def _note_rejection(self, provider: str, consumer: str | None, rejected: float) -> None:
        shares = self._rejections.setdefault(consumer, {})
        if provider in shares or len(shares) < MAX_CONSUMERS:
            share = shares.get(provider, rejected)
            shares[provider] = share + (rejected - share) / 8

    def _rejects_alone(self, provider: str, record: TaskRecord) -> bool:
        """Whether it has rivals, and rejects this consumer's requests far more than they do.

        A rejection ends the task, so a rival may be heard only once this provider is suspended.
        If the rival then rejects the requests too, that suspension was wrong, and is undone.
        """
        self._note_rejection(provider, record.consumer, 1)
        shares = self._rejections[record.consumer]
        rivals = {name: share for name, share in shares.items() if name != provider}
        for name in rivals:
            past = self._memo.suspensions.get(name)
            if past and past.consumers == (record.consumer,) and _REJECTED in past.reason:
                del self._memo.suspensions[name]
                self.changes += 1
        if not rivals:
            return len(self.offered) > 1
        return shares.get(provider, 0) > 3 * max(rivals.values())

    def _suspend(self, run: RunRecord, record: TaskRecord) -> None:
        conduct, past = self._conduct_of(run.provider), self._memo.suspensions.get(run.provider)
        if past and past.ordered and record.at < past.until:
            return
        count = self.count(run.provider) + 1
        seconds = _lengthened(max(FIRST_SECONDS, 10 * (record.deadline or 0)), count - 1)
        how = _FAULTS.get(run.fault or "", "failed")
        if run.outcome != "failed":
            how = _REJECTED if run.outcome == "rejected" else f"ran for {run.seconds:.3g} s in vain"
        suspension = Suspension(
            count=count,
            since=record.at,
            until=record.at + seconds,
            reason=f"It gave no result in {max(conduct.misses, 1)} hires. The last time it {how}.",
            consumers=_accusers(conduct, past, record.at),
        )
        self._keep(run.provider, suspension)
        conduct.end_streak()
        conduct.results_since_suspension = 0

    def _keep(self, provider: str, suspension: Suspension) -> None:
        suspensions = self._memo.suspensions
        suspensions[provider] = suspension
        if len(suspensions) > MAX_PROVIDERS:
            del suspensions[min(suspensions, key=lambda name: suspensions[name].until)]
        self.changes += 1

    def _start_afresh(self, provider: str, start: FreshStart) -> None:
        starts = self._memo.fresh_starts
        starts[provider] = start
        if len(starts) > MAX_PROVIDERS:
            del starts[min(starts, key=lambda name: starts[name].at)]
        self.changes += 1

    def _forgive(self, provider: str, now: float) -> None:
        if (start := self._memo.fresh_starts.get(provider)) and start.count:
            start.count -= 1
            self.changes += 1
        past = self._memo.suspensions.get(provider)
        # Results for other consumers do not end a suspension for one, nor the operator's.
        if past and (now >= past.until or not (past.consumers or past.ordered)):
            past.count -= 1
            if past.count <= 0:
                del self._memo.suspensions[provider]
            self.changes += 1


def _held(past: Suspension, record: TaskRecord, began: float) -> bool:
    if past.consumers and record.consumer not in past.consumers:
        return False
    # A later hire is that of a provider that was let back for want of rivals.
    return began < past.since + LAST_PROVIDER_SECONDS or past.ordered


def _lengthened(seconds: float, times: int) -> float:
    return float(min(seconds * GROWTH ** min(times, 16), LONGEST_SECONDS))


def _accusers(conduct: _Conduct, past: Suspension | None, now: float) -> tuple[str, ...]:
    """The consumers for whom a new suspension holds, or none if it holds for all."""
    shares = conduct.by_consumer
    main, total = max(shares, key=shares.__getitem__), sum(shares.values())
    if main is None or total - shares[main] >= min(total / 3, STRIKES_ON_RETURN):
        return ()
    if not past or not past.consumers:
        return (main,)
    if not conduct.results_since_suspension:
        return past.consumers if main in past.consumers else ()
    others = set(past.consumers[:MAX_CONSUMERS]) if now < past.until else set()
    return tuple(sorted(others | {main}))
