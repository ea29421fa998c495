"""What the planners that search a lattice of starts share."""

import numpy as np

from ..fields import Floats
from ..kernels.lattice_search import search_lattice
from ..lattice import Tables
from ..problem import Problem, Schedule


def search(
    problem: Problem,
    tables: Tables,
    costs: Floats,
    seeds: Floats,
    *,
    kicks: int,
    work_limit: int,
    stake: float = np.inf,
    cap: int | None = None,
) -> Schedule:
    """The best plan found from `seeds`, each a row of starts. See `search_lattice`."""
    result = np.empty((2, problem.size))
    failure, fixed_loss = search_lattice(
        tables.running,
        tables.missed,
        problem.weights,
        costs,
        problem.final_value,
        *tables.delays,
        problem.budget,
        problem.running,
        tables.grid,
        tables.next_jump,
        tables.stride,
        cap or problem.cap,
        seeds / tables.step,
        kicks,
        work_limit,
        stake,
        result,
    )
    return Schedule(result[0] * tables.step, result[1], failure, fixed_loss, proven=False)
