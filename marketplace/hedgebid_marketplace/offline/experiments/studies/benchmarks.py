"""WGPA against the four benchmarks, as the number of providers grows."""

from hedgebid_marketplace.offline.experiments.charts import METRICS, settings_figure
from hedgebid_marketplace.offline.experiments.comparison import Comparison
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import in_each_setting, random_market
from hedgebid_marketplace.offline.experiments.mechanisms import BENCHMARKS
from hedgebid_marketplace.offline.experiments.results import Results
from hedgebid_marketplace.offline.experiments.runner import Runner
from hedgebid_marketplace.offline.experiments.summaries import (
    READINGS,
    mean_gains,
    paired_tests,
    peak_gains,
    per_setting,
    verdicts,
)

# Sparser where the curves are flat and the solves are slow.
SIZES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20)
EXTREMES = ({"value": 100, "deadline": 0.1}, {"value": 1000, "deadline": 0.03})


def by_size(runner: Runner, *, ranked: bool) -> Results:
    return runner.run(Comparison(random_market), in_each_setting("providers", SIZES, ranked=ranked))


def mixed_sizes(runner: Runner, *, ranked: bool) -> Results:
    return runner.run(Comparison(random_market), in_each_setting("ranked", [ranked]))


def run(runner: Runner) -> Findings:
    results, mixed = by_size(runner, ranked=True), mixed_sizes(runner, ranked=True)
    smallest = results.where(providers=2)
    tests = list(paired_tests(results, list(METRICS)))
    claims = [
        Claim(f"{quantity}, {reading}", paper, ours)
        for metric, reading in READINGS.items()
        for quantity, paper, ours in (
            ("Gain over Bm1, %", "6.5; 8.1; 36.5; 26.9", mean_gains(mixed, "single", metric)),
            (
                "Peak gain over Bm1, %",
                "6.5; 8.1; 36.5; 26.9",
                peak_gains(results, "single", metric),
            ),
            ("Peak gain over Bm2, %", "5; 5; 2; 2", peak_gains(results, "simultaneous", metric)),
            (
                "Peak gain over Bm3, %",
                "59.5; 61.8; 122.4; 111",
                peak_gains(results, "pairing", metric),
            ),
            ("Gain over Bm3 at n = 2, %", "", mean_gains(smallest, "pairing", metric)),
            ("Bm3 first leads at n", "never", _pairing_leads(results, metric)),
            ("Paired t-tests at p < 0.05", "WGPA is ahead", verdicts(tests, metric)),
        )
    ]
    claims += [
        Claim(
            "Peak gain in welfare over Bm3, %",
            "7.3; 51.5; 122.7; 83.5",
            peak_gains(results, "pairing", "welfare"),
        ),
        Claim("The same at n = 2, %", "", mean_gains(smallest, "pairing", "welfare")),
        Claim("Paired t-tests, welfare", "WGPA is ahead of Bm3", verdicts(tests, "welfare")),
        Claim("Gain over Bm1 as V grows and D shrinks, %", "up to 120", _extremes(runner)),
    ]
    return Findings(
        title="Benchmarks",
        method="Costs and rates are paired by rank, and every mechanism meets the same markets. "
        "A gain is over markets of 2 to 20 providers, and a peak is at the best size n. Pairing "
        f"drops the provider that is left without a partner. {planner_note(results)}",
        claims=claims,
        figures={"benchmarks": settings_figure(results, "providers", "providers", list(METRICS))},
        data={
            "benchmarks": list(results.rows()),
            "benchmarks-mixed-sizes": list(mixed.rows()),
            "benchmarks-t-tests": tests,
        },
    )


def _pairing_leads(results: Results, metric: str) -> str:
    def first(part: Results) -> str:
        sizes = part.by("providers").items()
        behind = (
            n for n, each in sizes if each.gain("wgpa", over="pairing", metric=metric).value < 0
        )
        return str(next(behind, "never"))

    return per_setting(results, first)


def _extremes(runner: Runner) -> str:
    pair = {name: BENCHMARKS[name] for name in ("wgpa", "single")}
    results = runner.run(Comparison(random_market, pair), EXTREMES)
    return "; ".join(
        f"{results.where(**case).gain('wgpa', over='single', metric='virtual_revenue'):.0f} "
        f"at V = {case['value']}, D = {case['deadline']}"
        for case in EXTREMES
    )
