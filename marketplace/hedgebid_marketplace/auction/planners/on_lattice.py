"""What the planners that search a lattice of starts share."""

import numpy as np

from ..fields import Floats
from ..kernels.lattice_search import search_lattice, working_space
from ..problem import Problem, Schedule
from .lattice import Tables

# A charge on a plan's length leaves out hires that add next to nothing. It reads no bid, and every
# plan that a payment is worked out from bears it too, so the auction stays truthful.
_LENGTH_CHARGE = 5e-9
"""As a share of the value, or of a thousand times the highest price if that is less."""


class LatticeSearch:
    """Searches one market's lattice, at any costs."""

    def __init__(self, problem: Problem, tables: Tables, cap: int | None = None) -> None:
        classes, providers, slots = tables.running.shape
        cap = cap or problem.cap
        self.tables = tables
        self._market = (
            tables.running,
            tables.missed,
            problem.weights,
            problem.final_value,
            *tables.delays,
            problem.budget,
            _LENGTH_CHARGE * min(problem.value, 1000),
            problem.running,
            tables.grid,
            tables.next_jump,
            tables.stride,
            tables.step,
            cap,
            *working_space(providers, classes, slots, cap),
        )

    def best(
        self, costs: Floats, seeds: Floats, *, kicks: int, work_limit: int, stake: float = np.inf
    ) -> Schedule:
        """The best plan found from `seeds`, each a row of starts. See `search_lattice`."""
        starts, chances = np.empty(len(costs)), np.empty(len(costs))
        failure, fixed_loss = search_lattice(
            *self._market, costs, seeds, kicks, work_limit, stake, starts, chances
        )
        return Schedule(starts, chances, failure, fixed_loss, proven=False)
