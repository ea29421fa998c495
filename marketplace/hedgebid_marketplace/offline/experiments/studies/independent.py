"""The benchmarks again, with costs and rates that are not paired by rank."""

from hedgebid_marketplace.offline.experiments import estimates
from hedgebid_marketplace.offline.experiments.charts import METRICS, settings_figure
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import SETTINGS
from hedgebid_marketplace.offline.experiments.results import Results
from hedgebid_marketplace.offline.experiments.runner import Runner
from hedgebid_marketplace.offline.experiments.studies.benchmarks import by_size, mixed_sizes
from hedgebid_marketplace.offline.experiments.summaries import (
    READINGS,
    mean_gains,
    paired_tests,
    peak_gains,
    per_setting,
    verdicts,
)


def run(runner: Runner) -> Findings:
    results, ranked = by_size(runner, ranked=False), by_size(runner, ranked=True)
    mixed, mixed_ranked = mixed_sizes(runner, ranked=False), mixed_sizes(runner, ranked=True)
    tests = list(paired_tests(results, list(METRICS)))
    free, tied = results.where(**SETTINGS[0]), ranked.where(**SETTINGS[0])
    claims = [
        Claim("Gain over Bm1, paid, %", "similar trends", mean_gains(mixed, "single", "revenue")),
        Claim("Gain over Bm2, paid, %", "", mean_gains(mixed, "simultaneous", "revenue")),
        Claim("Peak gain over Bm3, paid, %", "", peak_gains(results, "pairing", "revenue")),
        Claim("Paired t-tests, paid", "WGPA is ahead", verdicts(tests, "revenue")),
        Claim("WGPA's paid minus virtual revenue", "0 in theory", per_setting(mixed, _gap)),
        Claim("The same when paired by rank", "", per_setting(mixed_ranked, _gap)),
    ]
    for metric, reading in READINGS.items():
        rises = (
            f"{name} {estimates.mean(free.samples(name, metric) - tied.samples(name, metric)):+.2f}"
            for name in results.methods
        )
        growth = f"{_growth(free, metric)}, against {_growth(tied, metric)} when paired by rank"
        claims += [
            Claim(f"V = 10, D = 3: change in revenue, {reading}", "all rise", "; ".join(rises)),
            Claim(f"V = 10, D = 3: WGPA from n = 10 to 20, {reading}", "flat if paired", growth),
        ]
    return Findings(
        title="Independent costs and rates",
        method="The same draws as in the benchmarks, without pairing them by rank. Costs now "
        f"follow their prior, so both readings of revenue should agree. {planner_note(results)}",
        claims=claims,
        figures={"independent": settings_figure(results, "providers", "providers", list(METRICS))},
        data={"independent": list(results.rows()), "independent-t-tests": tests},
    )


def _gap(results: Results) -> str:
    paid, virtual = (results.samples("wgpa", metric) for metric in ("revenue", "virtual_revenue"))
    return f"{estimates.mean(paid - virtual):+.3f}"


def _growth(results: Results, metric: str) -> str:
    small, large = (results.where(providers=size).samples("wgpa", metric) for size in (10, 20))
    return f"{estimates.mean(large - small):+.2f}"
