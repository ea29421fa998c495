"""Cheap providers that are either quick or far too slow, beside dear and reliable ones."""

import numpy as np

from hedgebid_marketplace.auction import Discrete, Market
from hedgebid_marketplace.offline.experiments.charts import (
    draw_curves,
    draw_methods,
    panels,
    with_legend,
)
from hedgebid_marketplace.offline.experiments.comparison import Comparison
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import market_of
from hedgebid_marketplace.offline.experiments.runner import Runner

VALUES = (2, 4, 10)
SIZES = (2, 4, 6, 8, 10, 16, 20)
GAINS = {
    "virtual_revenue": "virtual revenue",
    "revenue": "paid revenue",
    "success": "success",
    "spend": "cost",
}
PAPER = {2: ("+59", "+59", "+79", "+150"), 20: ("+12", "+12", "+8.6", "−11")}
_TWO_MODES = Discrete(times=(0.5, 2), probabilities=(0.5, 0.5))
_RELIABLE = Discrete(times=(0.5,), probabilities=(1,))


def two_kinds(rng: np.random.Generator, *, value: float, providers: int) -> Market:
    costs = sorted(rng.random(providers).tolist())
    durations = [_TWO_MODES if 2 * rank < providers else _RELIABLE for rank in range(providers)]
    return market_of(costs, durations, value=value, deadline=1)


def run(runner: Runner) -> Findings:
    cases = [{"value": value, "providers": size} for value in VALUES for size in SIZES]
    results = runner.run(Comparison(two_kinds), cases)
    figure, (virtual, paid, gains) = panels(3, len(VALUES))
    for column, (value, part) in enumerate(results.by("value").items()):
        labels = {"xlabel": "providers", "title": f"V = {value}"}
        draw_methods(virtual[column], part, "providers", "virtual_revenue", **labels)
        draw_methods(paid[column], part, "providers", "revenue", **labels)
        curves = {
            label: {
                size: each.gain("wgpa", over="simultaneous", metric=metric)
                for size, each in part.by("providers").items()
            }
            for metric, label in GAINS.items()
        }
        draw_curves(gains[column], curves, ylabel="WGPA over Bm2 (%)", **labels)
    handles, names = gains[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    claims = [
        Claim(
            f"n = {size}: {label} against Bm2, %",
            paper,
            "; ".join(
                f"{part.gain('wgpa', over='simultaneous', metric=metric):+.1f} at V = {value}"
                for value, part in results.where(providers=size).by("value").items()
            ),
        )
        for size, papers in PAPER.items()
        for (metric, label), paper in zip(GAINS.items(), papers, strict=True)
    ]
    return Findings(
        title="Multi-modal durations",
        method="One group always takes D/2. The other takes D/2 or 2D with equal chances. The "
        "paper gives neither V, the costs nor the sizes of the groups. Here costs are from "
        "U[0, 1], the dearer half are the reliable ones, and V takes three values. "
        f"{planner_note(results)}",
        claims=claims,
        figures={"multi-modal": with_legend(figure)},
        data={"multi-modal": list(results.rows())},
    )
