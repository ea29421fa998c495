"""Suspending a provider that is hired and does not deliver. Its bids play no part."""

import math
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from hedgebid_marketplace.auction import Duration
from hedgebid_marketplace.learning.records import Run, TaskRecord

STRIKES = 12
"""Strikes in a row that suspend a provider with no result on its record. Others get twice that."""
STRIKES_ON_RETURN = 4
BAD_LUCK = 1e-4
"""A streak is excused while the provider's own record makes it likelier than this."""
FIRST_SECONDS, GROWTH, LONGEST_SECONDS = 60.0, 4, 30 * 86_400.0
RESULTS_TO_FORGIVE = 50
"""This many results take one past suspension off the count."""
DOUBT_HALF_LIFE = 100
"""In tasks. An honest slow provider is tried too seldom for its doubtful strikes to add up."""
LOST_RACE = 0.125
"""The doubtful strikes for losing a fair race without breaking a promise."""
MAX_PROVIDERS = 1024


class Suspension(BaseModel):
    count: int
    since: float
    until: float


class Memo(BaseModel):
    version: int = 1
    suspensions: dict[str, Suspension] = {}


@dataclass(slots=True)
class Standing:
    results: int = 0
    strikes: float = 0
    """All strikes before the newest result."""
    clear: float = 0
    doubtful: float = 0
    """The strikes since, which are doubtful where an honest provider could have earned them."""
    last_task: int = 0
    results_since_suspension: int = 0

    def end_streak(self) -> None:
        self.clear = self.doubtful = 0

    def allowance(self) -> float:
        if not self.results:
            return STRIKES
        delivers = self.results / (self.results + self.strikes + 1)
        return max(2 * STRIKES, math.log(BAD_LUCK) / math.log1p(-delivers))


def strikes(run: Run, record: TaskRecord, declared: Duration | None) -> tuple[float, float]:
    """The clear and the doubtful strikes that a run without a result earns."""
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
    def __init__(self, memo: str | None) -> None:
        try:
            self._memo = Memo.model_validate_json(memo) if memo else Memo()
        except ValidationError as error:
            raise ValueError(f"the learner's stored memo is damaged: {error}") from None
        if self._memo.version != 1:
            raise ValueError("the learner's memo is from a newer hedgebid: upgrade this one")
        self._standings: dict[str, Standing] = {}
        self._declared: dict[str, Duration | None] = {}
        self._tasks = 0
        self._text: str | None = None

    def note_declared(self, declared: dict[str, Duration | None]) -> None:
        if len(self._declared) > MAX_PROVIDERS:
            self._declared.clear()
        self._declared.update(declared)

    def memo(self) -> str:
        if self._text is None:
            self._text = self._memo.model_dump_json()
        return self._text

    def until(self, provider: str, now: float) -> float | None:
        past = self._memo.suspensions.get(provider)
        return past.until if past and now < past.until else None

    def count(self, provider: str) -> int:
        past = self._memo.suspensions.get(provider)
        return past.count if past else 0

    def observe(self, record: TaskRecord, *, replayed: bool = False) -> None:
        """Replayed records restore the streaks. What came of them is already in the memo."""
        self._tasks += 1
        for run in record.runs:
            standing = self._standing(run.provider)
            past = self._memo.suspensions.get(run.provider)
            if run.outcome == "ok":
                standing.results += 1
                standing.strikes += standing.clear + standing.doubtful
                standing.end_streak()
                if past and record.at > past.since:
                    standing.results_since_suspension += 1
                    if not replayed and standing.results_since_suspension % RESULTS_TO_FORGIVE == 0:
                        self._forgive(run.provider, past)
            elif past and record.at < past.until:
                standing.end_streak()  # Hires from before the suspension are not punished twice.
            else:
                clear, doubtful = strikes(run, record, self._declared.get(run.provider))
                standing.doubtful *= 0.5 ** ((self._tasks - standing.last_task) / DOUBT_HALF_LIFE)
                standing.clear += clear
                standing.doubtful += doubtful
                standing.last_task = self._tasks
                on_return = past and not standing.results_since_suspension
                limit = STRIKES_ON_RETURN if on_return else standing.allowance()
                if standing.clear + standing.doubtful >= limit and not replayed:
                    self._suspend(run.provider, record)

    def _standing(self, provider: str) -> Standing:
        # Put back at the end, so that the one dropped is the one unseen for longest.
        standing = self._standings.pop(provider) if provider in self._standings else Standing()
        self._standings[provider] = standing
        if len(self._standings) > MAX_PROVIDERS:
            del self._standings[next(iter(self._standings))]
        return standing

    def _suspend(self, provider: str, record: TaskRecord) -> None:
        count = self.count(provider) + 1
        first = max(FIRST_SECONDS, 10 * (record.deadline or 0))
        seconds = min(first * GROWTH ** min(count - 1, 16), LONGEST_SECONDS)
        suspensions = self._memo.suspensions
        suspensions[provider] = Suspension(count=count, since=record.at, until=record.at + seconds)
        if len(suspensions) > MAX_PROVIDERS:
            del suspensions[min(suspensions, key=lambda name: suspensions[name].until)]
        standing = self._standings[provider]
        standing.end_streak()
        standing.results_since_suspension = 0
        self._text = None

    def _forgive(self, provider: str, past: Suspension) -> None:
        past.count -= 1
        if not past.count:
            del self._memo.suspensions[provider]
        self._text = None
