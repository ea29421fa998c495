"""How the best plan changes with the deadline."""

import numpy as np

from hedgebid_marketplace.offline.experiments.charts import draw_curves, panels
from hedgebid_marketplace.offline.experiments.comparison import Comparison
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings, planner_note
from hedgebid_marketplace.offline.experiments.markets import random_market
from hedgebid_marketplace.offline.experiments.mechanisms import BENCHMARKS
from hedgebid_marketplace.offline.experiments.results import Results
from hedgebid_marketplace.offline.experiments.runner import Runner

DEADLINES = (*(step / 10 for step in range(1, 11)), 1.2, 1.5, 2.0, 2.5, 3.0)
PAPERS_TURN = {10: 0.4, 4: 0.8}
PANELS = {
    "providers": {"candidates": "candidates", "hires": "expected hires"},
    "sum of starts": {"dispersion": "dispersion"},
    "money": {"revenue": "paid revenue", "virtual_revenue": "virtual revenue", "spend": "cost"},
}


def run(runner: Runner) -> Findings:
    cases = [{"value": value, "deadline": end} for value in PAPERS_TURN for end in DEADLINES]
    results = runner.run(Comparison(random_market, {"wgpa": BENCHMARKS["wgpa"]}), cases)
    figure, grid = panels(len(PAPERS_TURN), len(PANELS))
    claims = []
    for row, (value, part) in zip(grid, results.by("value").items(), strict=True):
        levels = part.by("deadline")
        for axes, (ylabel, metrics) in zip(row, PANELS.items(), strict=True):
            curves = {
                label: {end: each.mean("wgpa", metric) for end, each in levels.items()}
                for metric, label in metrics.items()
            }
            draw_curves(axes, curves, xlabel="deadline", ylabel=ylabel, title=f"V = {value}")
            axes.legend(fontsize="small")
        dispersion = (
            f"{levels[end].mean('wgpa', 'dispersion'):.2f} at {end:g}" for end in (0.4, 1.0, 3.0)
        )
        turn = PAPERS_TURN[value]
        counts = " and ".join(
            f"{levels[turn].mean('wgpa', each):.2f}" for each in PANELS["providers"]
        )
        claims += [
            Claim(f"V = {value}: deadline with the most hires", f"{turn}", _turn(part)),
            Claim(f"V = {value}: candidates and hires at {turn}", "about equal", counts),
            Claim(f"V = {value}: dispersion", "rises with the deadline", "; ".join(dispersion)),
        ]
    return Findings(
        title="Flexibility",
        method="2 to 20 providers, with costs and rates paired by rank. Candidates are the "
        "providers in the plan, and dispersion is the sum of their starts. The interval of the "
        f"turn is from resampling the runs. {planner_note(results)}",
        claims=claims,
        figures={"flexibility": figure},
        data={"flexibility": list(results.rows())},
    )


def _turn(results: Results) -> str:
    hires = np.array([part.samples("wgpa", "hires") for part in results.by("deadline").values()])
    runs, rng = hires.shape[1], np.random.default_rng(0)
    resampled = [hires[:, rng.integers(runs, size=runs)].mean(axis=1).argmax() for _ in range(1000)]
    low, high = np.quantile(resampled, [0.025, 0.975], method="nearest")
    peak = hires.mean(axis=1).argmax()
    return f"{DEADLINES[peak]:g} ({DEADLINES[low]:g} to {DEADLINES[high]:g})"
