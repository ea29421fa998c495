"""Planning with rates that are wrong, and living with the true ones."""

import numpy as np

from hedgebid_marketplace.offline.experiments import estimates
from hedgebid_marketplace.offline.experiments.charts import settings_figure
from hedgebid_marketplace.offline.experiments.comparison import measure
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import (
    exponential_market,
    in_each_setting,
    random_draws,
)
from hedgebid_marketplace.offline.experiments.mechanisms import BENCHMARKS
from hedgebid_marketplace.offline.experiments.results import Results
from hedgebid_marketplace.offline.experiments.runner import Measured, Runner
from hedgebid_marketplace.offline.experiments.scoring import hires_of, solution_of
from hedgebid_marketplace.offline.experiments.summaries import (
    READINGS,
    mean_gains,
    paired_tests,
    per_setting,
    verdicts,
)

ERRORS = (0, 10, 20, 30, 40)


def trial(rng: np.random.Generator, *, value: float, deadline: float, error: float) -> Measured:
    costs, rates = random_draws(rng, None)
    beliefs = rates * (1 + error / 100 * rng.uniform(-1, 1, len(rates)))
    truth = exponential_market(costs, rates, value=value, deadline=deadline)
    believed = exponential_market(costs, beliefs.tolist(), value=value, deadline=deadline)
    measured = {}
    for name, mechanism in BENCHMARKS.items():
        planned = mechanism(believed)
        actual = solution_of(truth, hires_of(planned))
        measured[name] = measure(truth, actual, pays_thresholds=mechanism.pays_thresholds) | {
            "predicted_success": planned.success_probability,
            "proven": planned.optimal,
        }
    return measured


def run(runner: Runner) -> Findings:
    results = runner.run(trial, in_each_setting("error", ERRORS))
    tests = list(paired_tests(results, list(READINGS)))
    worst = results.where(error=ERRORS[-1])
    claims = []
    for metric, reading in READINGS.items():
        claims += [
            Claim(f"WGPA's mean at 40%, {reading}, %", "changes little", _change(results, metric)),
            Claim(f"WGPA's standard deviation, {reading}", "grows", _spread(results, metric)),
            Claim(f"Gain over Bm1 at 40%, {reading}, %", "", mean_gains(worst, "single", metric)),
            Claim(f"Paired t-tests, {reading}", "WGPA stays ahead", verdicts(tests, metric)),
        ]
    claims.append(Claim("Success overstated at 40%, points", "", per_setting(worst, _optimism)))
    figure = settings_figure(results, "error", "largest error in a rate (%)", list(READINGS))
    return Findings(
        title="Wrong beliefs",
        method="2 to 20 providers, paired by rank. Each believed rate is off by a share drawn "
        "uniformly up to the stated error. Plans and payments use the beliefs, and are scored "
        f"with the true rates. {planner_note(results)}",
        claims=claims,
        figures={"wrong-beliefs": figure},
        data={"wrong-beliefs": list(results.rows()), "wrong-beliefs-t-tests": tests},
    )


def _ends(results: Results, metric: str) -> list[estimates.Floats]:
    return [results.where(error=error).samples("wgpa", metric) for error in (ERRORS[-1], 0)]


def _change(results: Results, metric: str) -> str:
    return per_setting(results, lambda part: f"{estimates.gain(*_ends(part, metric)):+.1f}")


def _spread(results: Results, metric: str) -> str:
    def spread(part: Results) -> str:
        wrong, right = _ends(part, metric)
        return f"{right.std(ddof=1):.2f} to {wrong.std(ddof=1):.2f}"

    return per_setting(results, spread)


def _optimism(results: Results) -> str:
    predicted, actual = (results.samples("wgpa", each) for each in ("predicted_success", "success"))
    return f"{estimates.mean(100 * (predicted - actual)):.1f}"
