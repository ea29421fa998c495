"""What a backtest found."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import stdtrit

from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.offline.backtest.policies import Goal
from hedgebid_marketplace.offline.backtest.replay import Played

# Shares of the deadline, 0.1% apart, so that a million markets take no more room than one.
_BINS = np.geomspace(1e-12, 1, 28_000)


@dataclass(frozen=True, slots=True, kw_only=True)
class Figures:
    """Means per task."""

    revenue: float
    """What the result was worth when it came, less the spend."""
    success: float
    predicted_success: float
    spend: float
    hires: float
    lead: float
    """hedgebid's revenue less this policy's, on the same draws."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PolicyResult(Figures):
    """One policy's means, and its times over the tasks of all markets."""

    median_time: float | None
    """The seconds by which half of all tasks had a result, or None if that many never did."""
    p99_time: float | None
    """The same for 99% of the tasks."""
    error: Figures | None
    """Half the width of each mean's 95% interval; None after a single market."""


class ReadingTotals:
    """Adds up the rounds of one reading."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._chances: dict[str, Floats] = defaultdict(lambda: np.zeros(len(_BINS)))
        self._latest: dict[str, Floats] = defaultdict(lambda: np.zeros(len(_BINS)))

    def add(self, policies: Mapping[str, Played]) -> None:
        """Count what each policy did in one round."""
        goal = self._goal
        for policy, played in policies.items():
            lost_by_waiting = float((goal.value - goal.value_at(played.times)) @ played.chances)
            revenue = goal.value * played.success - lost_by_waiting - played.spend
            self._rows[policy].append(
                (revenue, played.success, played.predicted_success, played.spend, played.hires)
            )
            bins = _BINS.searchsorted(played.times / goal.deadline)
            np.add.at(self._chances[policy], bins, played.chances)
            np.maximum.at(self._latest[policy], bins, played.times)

    def results(self, ours: str, batches: int | None = None) -> dict[str, PolicyResult]:
        """Each policy's figures, with the lead of the policy `ours` over it.

        Rounds that depend on the ones before get their error from the means of `batches`.
        """
        tables = {policy: np.array(rows) for policy, rows in self._rows.items()}
        results = {}
        for policy, table in tables.items():
            table = np.column_stack([table, tables[ours][:, 0] - table[:, 0]])
            results[policy] = PolicyResult(
                **_named(table.mean(axis=0)),
                median_time=self._quantile(policy, 0.5),
                p99_time=self._quantile(policy, 0.99),
                error=_error(table, batches),
            )
        return results

    def _quantile(self, policy: str, share: float) -> float | None:
        done = self._chances[policy].cumsum() / len(self._rows[policy])
        first = int(done.searchsorted(share - 1e-9))
        return float(self._latest[policy][first]) if first < len(done) else None


def _error(table: Floats, batches: int | None) -> Figures | None:
    if batches and len(table) > batches:
        table = np.array([part.mean(axis=0) for part in np.array_split(table, batches)])
    if len(table) < 2:
        return None
    width = stdtrit(len(table) - 1, 0.975) / np.sqrt(len(table))
    return Figures(**_named(width * table.std(axis=0, ddof=1)))


def _named(row: Floats) -> dict[str, float]:
    return dict(zip([each.name for each in fields(Figures)], row.tolist(), strict=True))
