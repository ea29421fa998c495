"""What is kept from task to task must change no award."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hedgebid_marketplace.auction import Market, score, solve
from hedgebid_marketplace.auction.scoring import still_waiting
from hedgebid_marketplace.service.dispatch.pricing import declared_duration, figures, lineups
from hedgebid_marketplace.service.dispatch.pricing.rounding import PlanTerms
from tests.auction.markets import DURATIONS, PRIORS, UNIT, random_market

KINDS = DURATIONS, ["lognormal"], ["sure-exponential"], ["on-eighths"]


def lineup_for(seed, size=5):
    priors = (UNIT,) if seed % 3 else tuple(PRIORS.values())
    market = Market.model_validate(
        random_market(seed, size, KINDS[seed % 4], priors, classes=2 * (seed % 5 == 0))
    )
    entrants = (lineups.Entrant(b.id, b.cost_prior, b.duration) for b in market.providers)
    terms = PlanTerms(market.value, 1.0, None if seed % 7 else ((0.5, 0.8), (2.0, 0.1)))
    return lineups.Lineup(terms, (None, None, 2)[seed % 3], None, market.classes, tuple(entrants))


def bids_for(lineup, chance):
    return {each.name: each.prior.high * chance.random() ** 2 for each in lineup.entrants}


@pytest.mark.parametrize("mechanism", ["wgpa", "single", "simultaneous", "posted"])
@pytest.mark.parametrize("seed", range(15))
def test_kept_tables_give_what_a_fresh_solve_gives(seed, mechanism):
    lineup, chance = lineup_for(seed), random.Random(seed)
    for _ in range(4):
        bids = bids_for(lineup, chance)
        fresh = solve(lineup.market(bids), mechanism=mechanism)
        assert lineups.solve(lineup, bids, mechanism) == fresh


def test_threads_may_solve_one_lineup_at_once():
    lineup, chance = lineup_for(1, size=8), random.Random(0)
    rounds = [bids_for(lineup, chance) for _ in range(60)]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda bids: lineups.solve(lineup, bids, "wgpa"), rounds))
    assert found == [solve(lineup.market(bids)) for bids in rounds]


@pytest.mark.parametrize(("room", "kept"), [(0, 0), (3, 3)])
def test_kept_tables_are_bounded(monkeypatch, room, kept):
    monkeypatch.setattr(lineups, "MAX_CELLS", room * lineups.LEAST_CELLS)
    monkeypatch.setattr(lineups, "_shelf", shelf := lineups._Shelf())
    lineup = lineup_for(1)
    for value in range(5, 15):
        lineups.solve(lineup._replace(terms=PlanTerms(value, 1, None)), {}, "wgpa")
    assert (len(shelf._auctions), shelf.cells) == (kept, kept * lineups.LEAST_CELLS)


@pytest.mark.parametrize("seed", range(30))
def test_the_shown_figures_are_close_to_the_true_ones(seed):
    lineup = lineup_for(seed)
    costs = bids_for(lineup, random.Random(seed))
    market = lineup.market(costs)
    starts = {hire.provider: hire.start for hire in solve(market, mechanism="posted").plan}
    times = np.linspace(0, 1, 10_001)
    results = -np.diff(still_waiting(market, starts, times))
    mean = results @ times[1:] / results.sum()
    assert figures.expected_time(lineup, starts) == pytest.approx(mean, rel=0.04)

    alone = {name: score(market, {name: 0}) for name in costs}
    most = max(each.expected_value - costs[name] for name, each in alone.items())
    best = figures.best_single(lineup, costs)
    assert best.virtual_surplus == pytest.approx(most, rel=0.03 if market.value_curve else 1e-9)
    assert best.success_probability == pytest.approx(alone[best.provider].success_probability)


def test_a_valid_declaration_does_not_let_in_an_equal_invalid_one():
    assert declared_duration({"kind": "exponential", "rate": 1}).rate == 1
    with pytest.raises(ValueError, match="rate"):
        declared_duration({"kind": "exponential", "rate": True})
