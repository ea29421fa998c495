"""The two backtests: on random halves of the rows, and in time order with live learning."""

from collections.abc import Iterator, Mapping

import numpy as np

from hedgebid_marketplace.learning import Candidate, Run, SkillLearner, TaskRecord
from hedgebid_marketplace.offline.backtest.costs import READINGS, Costs, Reading
from hedgebid_marketplace.offline.backtest.policies import Baselines, Goal
from hedgebid_marketplace.offline.backtest.replay import Plan, Played, Replay, race
from hedgebid_marketplace.offline.backtest.trace import Histories, Trace

Round = dict[Reading, dict[str, Played]]
"""What each policy did in one market, or on one task."""


def on_halves(
    trace: Trace, goal: Goal, costs: Costs, *, markets: int, seed: int
) -> Iterator[Round]:
    """For each market: plan on half of the rows, and replay on the other half."""
    candidates = [Candidate(name) for name in trace.columns]
    histories = Histories()
    for market in range(markets):
        random = np.random.default_rng([seed, market])
        drawn = costs.draw(trace, random)
        known, unseen = trace.halves(random)
        recorded = costs.recorded(known)
        learner = SkillLearner(histories.of(known, random))
        forecast = learner.forecast(candidates, horizon=goal.deadline, seed=None)
        baselines, replay = Baselines(known, goal), Replay(unseen, goal.deadline)
        played: Round = {}
        for reading in READINGS:
            charges = costs.charges(drawn | recorded, reading)
            plans = _named(reading, goal.plan(forecast, charges), baselines.plans(charges))
            metered = dict.fromkeys(recorded, reading.markup)
            played[reading] = {n: replay.play(plan, charges, metered) for n, plan in plans.items()}
        yield played


def in_time_order(
    trace: Trace, goal: Goal, costs: Costs, *, tasks: int, seed: int
) -> Iterator[Round]:
    """For each task: hedgebid knows only its own earlier hires, and the others know every row."""
    random, columns = np.random.default_rng(seed), trace.columns
    learners = {reading: SkillLearner() for reading in READINGS}
    baselines, recorded = Baselines(trace, goal), costs.recorded(trace)
    for number, rows in enumerate(trace.in_order(tasks, random)):
        now = number * goal.deadline
        unstopped = {name: columns[name].run(name, row) for name, row in rows.items()}
        expected = costs.draw(trace, random) | recorded
        actual = expected | {
            name: float(column.costs[rows[name]])
            for name, column in columns.items()
            if column.costs is not None
        }
        trial_seed = int(random.integers(2**32))
        played: Round = {}
        for reading, learner in learners.items():
            charges, billed = costs.charges(expected, reading), costs.charges(actual, reading)
            allowed = [name for name in columns if not learner.suspended_until(name, now)]
            forecast = learner.forecast(
                list(map(Candidate, allowed)), horizon=goal.deadline, seed=trial_seed
            )
            ours = goal.plan(forecast, {name: charges[name] for name in allowed})
            plans = _named(reading, ours, baselines.plans(charges))
            runs = {name: race(plan, unstopped, goal.deadline) for name, plan in plans.items()}
            learner.observe(
                TaskRecord(at=now, runs=runs[reading.mechanism], deadline=goal.deadline)
            )
            played[reading] = {n: _played(runs[n], plan, billed) for n, plan in plans.items()}
        yield played


def _named(reading: Reading, ours: Plan, baselines: Mapping[str, Plan]) -> dict[str, Plan]:
    names = {"independent": f"{reading.mechanism}-independent"}
    return {reading.mechanism: ours} | {names.get(n, n): plan for n, plan in baselines.items()}


def _played(runs: tuple[Run, ...], plan: Plan, charges: Mapping[str, float]) -> Played:
    times = [run.start + run.seconds for run in runs if run.outcome == "ok"][:1]
    return Played(
        success=len(times),
        predicted_success=plan.predicted_success,
        spend=sum(charges[run.provider] for run in runs),
        hires=len(runs),
        times=np.array(times),
        chances=np.ones(len(times)),
    )
