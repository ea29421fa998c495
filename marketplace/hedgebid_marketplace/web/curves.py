"""What has been learned of each provider's duration."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from hedgebid_marketplace.learning import SkillLearner, Summary
from hedgebid_marketplace.store import Store, queries
from hedgebid_marketplace.store.queries import Row

AskLearner: TypeAlias = Callable[[str, Callable[[SkillLearner], object]], object]

MOST_CURVES = 100


class Curves:
    """`ask` reads a running learner, or gives None. Others are rebuilt from the store."""

    def __init__(self, store: Store, ask: AskLearner | None = None) -> None:
        self._store = store
        self._ask = ask
        self._known: dict[str, tuple[int, dict[str, Row]]] = {}

    def of(self, skill: str) -> dict[str, Row]:
        """By provider."""
        with self._store.database.reading() as connection:
            newest = queries.newest_record(connection, skill)
        if newest is None:
            return {}
        if skill not in self._known or self._known[skill][0] != newest:
            summaries = self._from_learner(skill) or self._from_history(skill)
            self._known[skill] = newest, {name: _curve(one) for name, one in summaries.items()}
        return self._known[skill][1]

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
        learner = SkillLearner(past.records(), past.memo)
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
