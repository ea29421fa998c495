"""Cheap, slow providers beside dear, fast ones."""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hedgebid_marketplace.auction import Market, solve
from hedgebid_marketplace.offline.experiments import estimates
from hedgebid_marketplace.offline.experiments.charts import LABELS, panels, settings_figure
from hedgebid_marketplace.offline.experiments.comparison import Comparison
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import (
    SETTINGS,
    exponential_market,
    in_each_setting,
)
from hedgebid_marketplace.offline.experiments.results import Results, Row
from hedgebid_marketplace.offline.experiments.runner import Measured, Runner
from hedgebid_marketplace.offline.experiments.summaries import (
    READINGS,
    paired_tests,
    per_setting,
    verdicts,
)

PROVIDERS = 10
SHARES = [slow / PROVIDERS for slow in range(PROVIDERS + 1)]
PAPERS_VARIATION = {"wgpa": "under 12", "single": "over 40", "pairing": "over 36"}
PAPERS_SHAPES = {"F → FS": "most common", "SS → FSS": "second"}
SHAPES_SHOWN = 12


def two_groups(rng: np.random.Generator, *, slow_share: float, **setting: Any) -> Market:
    draws = (1 - rng.random((PROVIDERS, 2))) / 2
    draws[round(slow_share * PROVIDERS) :] += 0.5
    costs, rates = np.sort(draws, axis=0).T.tolist()
    return exponential_market(costs, rates, **setting)


def shape(rng: np.random.Generator, **case: Any) -> Measured:
    market = two_groups(rng, **case)
    is_slow = {bidder.id: bidder.bid <= 0.5 for bidder in market.providers}
    plan = solve(market, payments=False).plan
    counts = Counter((hire.start > 0, is_slow[hire.provider]) for hire in plan)
    kinds = zip(
        ("F", "S", "later F", "later S"), product((False, True), (False, True)), strict=True
    )
    return {"wgpa": {name: counts[kind] for name, kind in kinds}}


def run(runner: Runner) -> Findings:
    results = runner.run(Comparison(two_groups), in_each_setting("slow_share", SHARES))
    tests = list(paired_tests(results, list(READINGS)))
    shapes = _shape_shares(runner.run(shape, [{**SETTINGS[0], "slow_share": 0.5}]))
    ranks = {
        row["shape"]: f"rank {rank}, {row['percent']:.1f}%" for rank, row in enumerate(shapes, 1)
    }
    commonest = ", ".join(f"{row['shape']} ({row['percent']:.1f}%)" for row in shapes[:3])
    claims = [
        *(
            Claim(f"Shape {name}", paper, ranks.get(name, "never"))
            for name, paper in PAPERS_SHAPES.items()
        ),
        Claim("Commonest shapes", "", commonest),
    ]
    for metric, reading in READINGS.items():
        claims += [
            Claim(
                f"Variation of {LABELS[name]}, {reading}, %",
                paper,
                _variation(results, name, metric),
            )
            for name, paper in PAPERS_VARIATION.items()
        ]
        claims.append(Claim(f"Paired t-tests, {reading}", "WGPA is ahead", verdicts(tests, metric)))
    figure = settings_figure(results, "slow_share", "share of slow providers", list(READINGS))
    return Findings(
        title="Two populations",
        method="Ten providers. Slow ones (S) have costs and rates from U[0, 0.5], and fast ones "
        "(F) from U[0.5, 1], paired by rank. The prior stays U[0, 1] for all. A shape lists the "
        "hires at time 0, then the later ones, at V = 10, D = 3 and five of each kind. Variation "
        f"is the fall from the best share to the worst. {planner_note(results)}",
        claims=claims,
        figures={"two-populations": figure, "two-populations-shapes": _shapes_figure(shapes)},
        data={
            "two-populations": list(results.rows()),
            "two-populations-t-tests": tests,
            "two-populations-shapes": shapes,
        },
    )


def _shape_shares(results: Results) -> list[Row]:
    names = [
        f"{'F' * fast}{'S' * slow} → {'F' * later_fast}{'S' * later_slow}".removesuffix(" → ")
        for fast, slow, later_fast, later_slow in results.values[0, :, 0].astype(int).tolist()
    ]
    return [
        {"shape": name, "percent": estimates.mean(100.0 * (np.array(names) == name))}
        for name, _ in Counter(names).most_common()
    ]


def _variation(results: Results, method: str, metric: str) -> str:
    def fall(part: Results) -> str:
        samples = [each.samples(method, metric) for each in part.by("slow_share").values()]
        worst, *_, best = sorted(samples, key=lambda each: each.mean())
        return f"{estimates.ratio(100 * (best - worst), best):.1f}"

    return per_setting(results, fall)


def _shapes_figure(shapes: list[Row]) -> Figure:
    figure, [[axes]] = panels(1, 1)
    shown = shapes[:SHAPES_SHOWN][::-1]
    values, errors = zip(
        *((row["percent"].value, row["percent"].error) for row in shown), strict=True
    )
    axes.barh([row["shape"] for row in shown], values, xerr=errors, capsize=2)
    axes.set(xlabel="share of plans (%)", ylabel="at time 0 → later (F: fast, S: slow)")
    axes.set_title(f"The {len(shown)} commonest of {len(shapes)} shapes")
    return figure
