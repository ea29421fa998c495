import numpy as np
import pytest
from scipy import stats

from hedgebid.auction import Bidder, Market, solve
from tests.auction import oracle
from tests.auction.markets import DURATIONS, PRIORS, UNIT, random_market, solved

RUNS = 100_000


def assert_frequency(events, chance):
    assert events.mean() == pytest.approx(
        chance, abs=5 * np.sqrt(chance * (1 - chance) / RUNS) + 2e-5
    )


def assert_simulation_agrees(market):
    solution = solved(market)
    succeeded, hired = oracle.simulate(market, solution.plan, RUNS, seed=0)
    assert_frequency(succeeded, solution.success_probability)
    for hire, happened in zip(solution.plan, hired, strict=True):
        assert_frequency(happened, hire.hire_probability)
    spend = np.array([hire.payment for hire in solution.plan]) @ hired
    assert spend.mean() == pytest.approx(solution.expected_spend, abs=0.02)
    revenue = market["value"] * solution.success_probability - solution.expected_spend
    assert solution.expected_revenue == pytest.approx(revenue)
    return solution


@pytest.mark.parametrize("kind", [*DURATIONS, "sure-exponential", "on-eighths"])
def test_each_kind_of_duration(kind):
    solutions = [assert_simulation_agrees(random_market(seed, 7, [kind])) for seed in (1, 2, 5)]
    assert any(solution.plan[-1].start > 0 for solution in solutions)


@pytest.mark.parametrize("classes", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_markets_of_every_kind(seed, classes):
    assert_simulation_agrees(random_market(seed, 12, priors=list(PRIORS.values()), classes=classes))


@pytest.mark.parametrize("name", PRIORS)
def test_over_the_prior_payments_equal_virtual_costs(name):
    """Myerson's identity, which holds only if virtual costs, ironing and payments all are right."""
    prior = PRIORS[name]
    grid = np.linspace(prior["low"], prior["high"], 100_001)
    match prior["kind"]:
        case "uniform":
            cumulative = grid
        case "beta":
            cumulative = stats.beta.cdf(grid, prior["a"], prior["b"])
        case "normal":
            cumulative = stats.norm.cdf(grid, prior["mean"], prior["sigma"])
        case "lognormal":
            cumulative = stats.lognorm.cdf(grid, prior["sigma"], scale=prior["median"])
        case "empirical":
            cumulative = stats.norm.cdf(grid[:, None], prior["samples"], prior["bandwidth"]).sum(1)
    cumulative = (cumulative - cumulative[0]) / (cumulative[-1] - cumulative[0])
    rival = Bidder(
        id="rival", bid=0.45, cost_prior=UNIT, duration={"kind": "exponential", "rate": 2}
    )
    gaps = []
    for cost in np.interp((np.arange(300) + 0.5) / 300, cumulative, grid):
        own = Bidder(id="own", bid=cost, cost_prior=prior, duration=rival.duration)
        solution = solve(Market(value=6, deadline=1, providers=[own, rival]))
        gaps += [
            hire.hire_probability * (hire.payment - own.cost_prior.virtual_cost(cost))
            for hire in solution.plan
            if hire.provider == "own"
        ]
    assert np.abs(gaps).sum() / 300 > 0.05
    assert sum(gaps) / 300 == pytest.approx(0, abs=2e-3)
