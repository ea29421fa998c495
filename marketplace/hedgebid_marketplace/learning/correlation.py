"""Whether providers do well and badly on the same tasks, beyond what chance explains."""

import numpy as np

from hedgebid_marketplace.learning.history import FAILED, OK, Floats, Runs

MIN_SHARED_TASKS = 5


def residuals(runs: Runs) -> Floats:
    """How much better each run went than its provider's others: martingale residuals.

    They have mean zero however runs are cancelled, so a backup's short runs do not mislead.
    """
    order = np.argsort(runs.provider * 128.0 + np.log2(runs.seconds).clip(-32, 64))
    provider, outcome, seconds = runs.provider[order], runs.outcome[order], runs.seconds[order]
    sizes = np.bincount(provider)
    ends = np.cumsum(sizes)[provider]
    # Equal times are one step of the curve; otherwise their order would look like information.
    opens = np.append(True, (np.diff(seconds) != 0) | (np.diff(provider) != 0))
    first = np.flatnonzero(opens)
    tie = np.cumsum(opens) - 1
    result = (outcome == OK).astype(np.float64) - (outcome == FAILED)
    hazard = np.append(0, np.cumsum(result / (ends - first[tie])))
    last = np.append(first[1:], len(order))[tie]
    scores = np.empty(len(order))
    scores[order] = result - (hazard[last] - hazard[ends - sizes[provider]])
    return scores


def evidence(runs: Runs) -> float:
    """The evidence against independence, in standard deviations."""
    tasks = runs.task_numbers()
    paired = np.bincount(tasks)[tasks] > 1
    if paired.sum() < 2 * MIN_SHARED_TASKS:
        return 0.0
    scores, runs = residuals(runs)[paired], runs[paired]
    tasks = runs.task_numbers()
    table = np.zeros((tasks[-1] + 1, min(runs.provider.max() + 1, 32)))
    # The test of pairs grows with the square of the providers, so it takes the busiest.
    rank = np.argsort(np.argsort(-np.bincount(runs.provider), kind="stable"))[runs.provider]
    busy = rank < table.shape[1]
    table[tasks[busy], rank[busy]] = scores[busy]
    together = np.bincount(tasks, scores) ** 2 - np.bincount(tasks, scores**2)
    return max(float(together.sum() / np.sqrt((together**2).sum() + 1e-9)), _in_pairs(table))


def _in_pairs(table: Floats) -> float:
    """Catches specialists, whose correlations of either sign cancel in a sum."""
    present = (table != 0).astype(np.float64)
    tested = np.triu(present.T @ present >= MIN_SHARED_TASKS, k=1)
    pairs = int(tested.sum())
    if not pairs:
        return 0.0
    chi_square = ((table.T @ table)[tested] ** 2 / ((table**2).T @ table**2)[tested]).sum()
    spread = 2 / (9 * pairs)  # Wilson and Hilferty's cube root makes it normal.
    return float(((chi_square / pairs) ** (1 / 3) - 1 + spread) / spread**0.5)
