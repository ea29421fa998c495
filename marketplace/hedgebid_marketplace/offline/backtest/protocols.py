"""The two backtests: on random halves of the rows, and in time order with live learning."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from hedgebid_marketplace.offline.backtest.policies import Baselines, Terms
from hedgebid_marketplace.offline.backtest.replay import Played, Replay, race
from hedgebid_marketplace.offline.backtest.trace import Histories, Trace


@dataclass(frozen=True, slots=True)
class Costs:
    """Costs are private and uniform up to ``highest``, except where a price is known."""

    highest: float = 1.0
    prices: Mapping[str, float] = field(default_factory=dict)

    def charges(self, trace: Trace, random: np.random.Generator) -> dict[str, float]:
        """What each hire is charged: its price, or its virtual cost.

        The virtual cost is twice the cost, and has the same mean as the truthful payment.
        """
        drawn = (2 * self.highest * random.random(len(trace.columns))).tolist()
        return {n: self.prices.get(n, c) for n, c in zip(trace.columns, drawn, strict=True)}


def on_halves(
    trace: Trace, terms: Terms, costs: Costs, *, markets: int, seed: int
) -> Iterator[dict[str, Played]]:
    """For each market: plan on half of the rows, and replay on the other half."""
    candidates = [Candidate(name) for name in trace.columns]
    histories = Histories()
    for market in range(markets):
        random = np.random.default_rng([seed, market])
        charges = costs.charges(trace, random)
        known, unseen = trace.halves(random)
        learner = SkillLearner(histories.of(known, random))
        forecast = learner.forecast(candidates, horizon=terms.deadline, seed=None)
        plans = {"wgpa": terms.plan(forecast, charges)} | Baselines(known, terms).plans(charges)
        replay = Replay(unseen, terms.deadline)
        yield {policy: replay.play(plan, charges) for policy, plan in plans.items()}


def in_time_order(
    trace: Trace, terms: Terms, costs: Costs, *, tasks: int, seed: int
) -> Iterator[dict[str, Played]]:
    """For each task: ``wgpa`` knows only its own earlier hires, the others know every row."""
    random = np.random.default_rng(seed)
    candidates = [Candidate(name) for name in trace.columns]
    learner, baselines = SkillLearner(), Baselines(trace, terms)
    for number, unstopped in enumerate(trace.in_order(tasks, random)):
        now = number * terms.deadline
        charges = costs.charges(trace, random)
        allowed = [c for c in candidates if not learner.suspended_until(c.name, now)]
        forecast = learner.forecast(
            allowed, horizon=terms.deadline, seed=int(random.integers(2**32))
        )
        plans = {"wgpa": terms.plan(forecast, {c.name: charges[c.name] for c in allowed})}
        plans |= baselines.plans(charges)
        runs = {policy: race(plan, unstopped, terms.deadline) for policy, plan in plans.items()}
        learner.observe(TaskRecord(at=now, runs=runs["wgpa"], deadline=terms.deadline))
        yield {
            policy: _played(runs[policy], plan.predicted_success, charges)
            for policy, plan in plans.items()
        }


def _played(runs: tuple[Run, ...], predicted: float, charges: Mapping[str, float]) -> Played:
    return Played(
        success=float(any(run.outcome == "ok" for run in runs)),
        predicted_success=predicted,
        spend=sum(charges[run.provider] for run in runs),
        hires=len(runs),
    )
