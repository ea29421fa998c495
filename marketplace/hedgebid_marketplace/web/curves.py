"""What has been learned of each provider's duration."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from hedgebid_marketplace.learning import SkillLearner, Summary
from hedgebid_marketplace.store import Store, queries
from hedgebid_marketplace.store.queries import Row

AskLearner: TypeAlias = Callable[[str, Callable[[SkillLearner], object]], object]

MOST_CURVES = 100
# The more runs there are, the more their curves cost and the less a new run moves them.
_KEPT_SECONDS_A_RUN = 0.01
_KEPT_AT_MOST = 60.0


class _Known(NamedTuple):
    newest: int
    until: float
    curves: dict[str, Row]


class Curves:
    """`ask` reads a running learner, or gives None. Others are rebuilt from the store."""

    def __init__(self, store: Store, ask: AskLearner | None = None) -> None:
        self._store = store
        self._ask = ask
        self._known: dict[str, _Known] = {}

    def of(self, skill: str) -> dict[str, Row]:
        """By provider."""
        with self._store.database.reading() as connection:
            newest = queries.newest_record(connection, skill)
        if newest is None:
            return {}
        known = self._known.get(skill)
        if known is None or (known.newest != newest and known.until < time.monotonic()):
            summaries = self._from_learner(skill) or self._from_history(skill)
            runs = sum(one.ok + one.failed + one.censored for one in summaries.values())
            until = time.monotonic() + min(runs * _KEPT_SECONDS_A_RUN, _KEPT_AT_MOST)
            curves = {name: _curve(one) for name, one in summaries.items()}
            known = self._known[skill] = _Known(newest, until, curves)
        return known.curves

    def _from_learner(self, skill: str) -> dict[str, Summary]:
        names = self._ask and self._ask(skill, SkillLearner.providers)
        if self._ask is None or not isinstance(names, list):
            return {}
        # One at a time, so that a task waits for one summary at most.
        found = {
            name: self._ask(skill, partial(SkillLearner.summary, provider=name))
            for name in names[:MOST_CURVES]
        }
        return {name: one for name, one in found.items() if isinstance(one, Summary)}

    def _from_history(self, skill: str) -> dict[str, Summary]:
        past = self._store.history.load(skill)
        try:
            learner = SkillLearner(past.records(), past.suspension_state)
        except ValueError:  # The auctioneer that serves the skill reports the damage.
            return {}
        return {name: learner.summary(name) for name in learner.providers()[:MOST_CURVES]}


def _curve(summary: Summary) -> Row:
    return {
        "results": summary.ok,
        "failed": summary.failed,
        "cut_short": summary.censored,
        "median": summary.median,
        "times": summary.times,
        "survival": summary.survival,
    }
