"""A value that falls with time, planned on durations that are learned from nothing."""

import math
import random

import numpy as np
import pytest

from benchmarks import hedge
from tests.learning.stages import Desk, offers, rules


@pytest.mark.parametrize(("name", "seed"), [("refusals", 4), ("long-tails", 0)])
def test_posted_prices_come_close_to_the_best_fixed_hedge_in_hindsight(name, seed):
    scenario, desk, spend, time = hedge.make(name, 600, seed), Desk(seed=seed), [], []
    bids, curve = offers(scenario.prices), ((scenario.value / scenario.delay_cost, 0.0),)
    terms = {"value": scenario.value, "horizon": scenario.deadline, "value_curve": curve}
    for task in range(600):
        rows = {
            each: (float(seconds[task]), "failed" if scenario.fails[each][task] else "ok")
            for each, seconds in scenario.seconds.items()
        }
        record, paid = desk.task(bids, rows, rules=rules("posted"), **terms)
        results = [run.start + run.seconds for run in record.runs if run.outcome == "ok"]
        spend.append(paid)
        time.append(min(results, default=math.inf))
    ours, scored = hedge.Played(np.array(spend[200:]), np.array(time[200:])), scenario.scored()
    assert ours.cost(scored) < 1.03 * hedge.play(scored, *hedge.best_fixed(scored)).cost(scored)


@pytest.mark.parametrize(
    "terms",
    [
        {"mechanism": "posted", "delay_cost": 0.02},
        {"max_price": 0.03, "value_curve": [[2, 1], [6, 0.2]]},
    ],
    ids=["delay_cost", "value_curve"],
)
async def test_specialists_back_each_other_up_long_before_the_deadline(market, terms):
    """Each task stalls one pair of providers, so the backup must come from the other pair."""
    chance, kind = random.Random(0), None

    def seconds(pair):
        return 1000 if pair == kind else chance.lognormvariate(-0.7, 0.2)

    for number, name in enumerate(["a1", "a2", "b1", "b2"]):
        await market.provider(
            name,
            "job",
            cost=0.01 + 0.001 * number,
            standing=True,
            duration=lambda call, pair=name[0]: seconds(pair),
        )
    outcomes = []
    for _ in range(160):
        kind = chance.choice("aab-")
        outcomes.append(await market.outsource("job", "x", value=1, deadline=30, **terms))
    read = market._stage.hosts[0].agent.read_learner
    assert await read("job", lambda learner: learner.view().model(None).mixture is not None)
    assert all(each.status == "completed" and each.elapsed < 4 for each in outcomes[100:])
    assert np.mean([len(each.hires) for each in outcomes[100:]]) < 2.2
