"""Several mechanisms on the same random markets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hedgebid_marketplace.auction import Market, Solution
from hedgebid_marketplace.offline.experiments.mechanisms import BENCHMARKS, Benchmark, Mechanism
from hedgebid_marketplace.offline.experiments.results import Case, Results
from hedgebid_marketplace.offline.experiments.runner import Measured, Runner
from hedgebid_marketplace.offline.experiments.scoring import solution_of


def compare(
    make_market: Callable[..., Market],
    mechanisms: Mapping[str, Mechanism] = BENCHMARKS,
    *,
    cases: Sequence[Case] = ({},),
    runs: int = 1000,
    seed: int = 0,
    workers: int | None = None,
) -> Results:
    """Try each mechanism on ``runs`` markets from ``make_market(rng, **case)`` in each case.

    Bids are taken to be true costs. A mechanism takes a market, and returns a ``Solution`` or
    its hires as (provider, start, payment). Other processes import these functions, so define
    them at the top level of a file, and call this under ``if __name__ == "__main__"``.

    Args:
        make_market: Draws one market, from a numpy generator and a case's parameters.
        mechanisms: The mechanisms by name.
        cases: The parameters of each case.
        runs: The number of markets in each case.
        seed: Equal seeds give equal results, with any number of workers.
        workers: The number of processes.

    Raises:
        ValueError: There is no mechanism, or one of them makes an impossible plan.
    """
    if not mechanisms:
        raise ValueError("give at least one mechanism")
    with Runner(runs=runs, seed=seed, workers=workers) as runner:
        return runner.run(Comparison(make_market, dict(mechanisms)), cases)


@dataclass(frozen=True)
class Comparison:
    """A trial that draws one market, and measures every mechanism on it."""

    make_market: Callable[..., Market]
    mechanisms: Mapping[str, Mechanism] = field(default_factory=lambda: dict(BENCHMARKS))

    def __call__(self, rng: np.random.Generator, **case: Any) -> Measured:
        market = self.make_market(rng, **case)
        measured = {}
        for name, mechanism in self.mechanisms.items():
            decided = mechanism(market)
            solution = decided if isinstance(decided, Solution) else solution_of(market, decided)
            thresholds = isinstance(mechanism, Benchmark) and mechanism.pays_thresholds
            measured[name] = measure(market, solution, pays_thresholds=thresholds)
        return measured


def measure(market: Market, solution: Solution, *, pays_thresholds: bool) -> dict[str, float]:
    """Every metric of one solution, with bids taken for true costs."""
    costs = {bidder.id: bidder.bid for bidder in market.providers}
    plan, revenue = solution.plan, solution.expected_revenue
    true_cost = sum(hire.hire_probability * costs[hire.provider] for hire in plan)
    return {
        "revenue": revenue,
        "virtual_revenue": solution.virtual_surplus if pays_thresholds else revenue,
        "welfare": revenue + solution.expected_spend - true_cost,
        "success": solution.success_probability,
        "spend": solution.expected_spend,
        "candidates": len(plan),
        "hires": sum(hire.hire_probability for hire in plan),
        "dispersion": sum(hire.start for hire in plan),
        "proven": solution.optimal,
    }
