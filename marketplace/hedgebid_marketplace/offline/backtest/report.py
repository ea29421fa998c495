"""What a backtest found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import stdtrit

from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.offline.backtest.replay import Played


@dataclass(frozen=True, slots=True, kw_only=True)
class Figures:
    """Means per task."""

    revenue: float
    success: float
    predicted_success: float
    spend: float
    hires: float
    lead: float
    """The revenue of ``wgpa`` less this policy's, on the same draws."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PolicyResult(Figures):
    error: Figures | None
    """Half the width of each figure's 95% interval; None after a single market."""


def summarise(
    rounds: Sequence[Mapping[str, Played]], value: float, batches: int | None = None
) -> dict[str, PolicyResult]:
    """Rounds that depend on the ones before get their error from the means of ``batches``."""
    tables = {
        policy: np.array([_row(each[policy], value) for each in rounds]) for policy in rounds[0]
    }
    results = {}
    for policy, table in tables.items():
        table = np.column_stack([table, tables["wgpa"][:, 0] - table[:, 0]])
        parts = table
        if batches and len(table) > batches:
            parts = np.array([part.mean(axis=0) for part in np.array_split(table, batches)])
        error = None
        if len(parts) > 1:
            width = stdtrit(len(parts) - 1, 0.975) / np.sqrt(len(parts))
            error = Figures(**_named(width * parts.std(axis=0, ddof=1)))
        results[policy] = PolicyResult(**_named(table.mean(axis=0)), error=error)
    return results


def _row(played: Played, value: float) -> tuple[float, ...]:
    revenue = value * played.success - played.spend
    return revenue, played.success, played.predicted_success, played.spend, played.hires


def _named(row: Floats) -> dict[str, float]:
    return dict(zip([each.name for each in fields(Figures)], row.tolist(), strict=True))
