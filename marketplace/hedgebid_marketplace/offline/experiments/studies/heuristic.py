"""The paper's heuristic and the fast planner, against the optimum."""

import math
import time
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hedgebid_marketplace.auction import Market, Solution, solve
from hedgebid_marketplace.offline.experiments import estimates
from hedgebid_marketplace.offline.experiments.charts import draw_curves, panels, with_legend
from hedgebid_marketplace.offline.experiments.estimates import Estimate, Floats
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings
from hedgebid_marketplace.offline.experiments.markets import (
    SETTINGS,
    exponential_market,
    in_each_setting,
    random_market,
    title,
    with_bid,
)
from hedgebid_marketplace.offline.experiments.results import Results, Row
from hedgebid_marketplace.offline.experiments.runner import Measured, Runner
from hedgebid_marketplace.offline.experiments.summaries import per_setting

HEURISTICS = ("paper-heuristic", "fast")
BID_CHANGES = [step / 50 for step in range(-5, 6)]
RISE = 1e-6
TIMED_SIZES = (2, 4, 6, 8, 10, 12, 16, 20)
MOST_FOR_BRANCH_AND_BOUND = 10
TIMED_RUNS = 25
_LOADS_THE_KERNELS = exponential_market((0.1, 0.2), (1, 2), value=10, deadline=1)


def accuracy(rng: np.random.Generator, **case: Any) -> Measured:
    market = random_market(rng, **case)
    best = _plan(market, "exact")
    candidates = [hire.provider for hire in best.plan] or [market.providers[0].id]
    swept = candidates[rng.integers(len(candidates))]
    [bid] = (bidder.bid for bidder in market.providers if bidder.id == swept)
    sweep = [with_bid(market, swept, bid + more) for more in BID_CHANGES if 0 < bid + more <= 1]
    return {
        planner: {
            "providers": len(market.providers),
            "surplus": _plan(market, planner).virtual_surplus,
            "optimum": best.virtual_surplus,
            "not_monotone": not is_monotone(sweep, swept, planner),
        }
        for planner in HEURISTICS
    }


def is_monotone(rising_bids: list[Market], provider: str, planner: str) -> bool:
    chances = [
        sum(
            hire.hire_probability for hire in _plan(each, planner).plan if hire.provider == provider
        )
        for each in rising_bids
    ]
    return all(later <= earlier + RISE for earlier, later in pairwise(chances))


def timing(rng: np.random.Generator, **case: Any) -> Measured:
    market = random_market(rng, **case)
    planners = (*HEURISTICS, "exact", "branch-and-bound")
    for planner in planners:
        _plan(_LOADS_THE_KERNELS, planner)
    return {planner: {"ms": _milliseconds(market, planner)} for planner in planners}


def run(runner: Runner) -> Findings:
    both = runner.run(accuracy, in_each_setting("ranked", (True, False)))
    results = both.where(ranked=True)
    cases = in_each_setting("providers", TIMED_SIZES)
    times = runner.run(timing, cases, runs=min(runner.runs, TIMED_RUNS))
    claims = []
    papers = (("0.9942 or more", "0.8793", "never"), ("", "", ""))
    for planner, paper in zip(HEURISTICS, papers, strict=True):
        for words, key, spec, expected in zip(
            ("mean ratio to the optimum", "worst ratio", "markets not monotone, %"),
            ("mean_ratio", "worst_ratio", "not_monotone_percent"),
            (".4f", ".4f", ".1f"),
            paper,
            strict=True,
        ):
            ours = (format(_summary(results.where(**s), planner)[key], spec) for s in SETTINGS)
            claims.append(Claim(f"{planner}: {words}", expected, "; ".join(ours)))
    largest = times.where(providers=MOST_FOR_BRANCH_AND_BOUND)
    saving = f"paper-heuristic: time saved at n = {MOST_FOR_BRANCH_AND_BOUND}, %"
    claims.append(Claim(saving, "64 to 99.8", per_setting(largest, _time_saved)))
    rows: list[Row] = [
        {**case, "planner": planner, **_summary(both.where(**case), planner)}
        for case in both.cases
        for planner in HEURISTICS
    ]
    return Findings(
        title="Heuristics",
        method="2 to 20 providers. Ratios are of virtual surplus, to the exact planner's. To test "
        "monotonicity, one provider of the best plan moves its bid by up to 0.1 in steps of 0.02, "
        "so the shares "
        f"are lower bounds. Times are CPU time for one plan, on up to {TIMED_RUNS} markets of each "
        "size, and the saving is on branch and bound. Times are the only results that vary "
        "between runs of the command.",
        claims=claims,
        figures={"heuristic": _figure(results, times)},
        data={"heuristic-times": list(times.rows())},
        tables={"heuristic": ("With costs and rates paired by rank, and independent", rows)},
    )


def _plan(market: Market, planner: str) -> Solution:
    return solve(market, planner=planner, payments=False)


def _milliseconds(market: Market, planner: str) -> float:
    if planner == "branch-and-bound" and len(market.providers) > MOST_FOR_BRANCH_AND_BOUND:
        return math.nan
    start = time.process_time()
    _plan(market, planner)
    return 1000 * (time.process_time() - start)


def _time_saved(times: Results) -> str:
    slow = times.samples("branch-and-bound", "ms")
    return f"{estimates.ratio(100 * (slow - times.samples('paper-heuristic', 'ms')), slow):.1f}"


def _ratios(results: Results, planner: str) -> Floats:
    surplus, optimum = (results.samples(planner, metric) for metric in ("surplus", "optimum"))
    return np.divide(surplus, optimum, out=np.ones_like(optimum), where=optimum > 0)


def _summary(results: Results, planner: str) -> dict[str, Estimate | float]:
    surplus, optimum = (results.samples(planner, metric) for metric in ("surplus", "optimum"))
    return {
        "mean_ratio": estimates.ratio(surplus, optimum),
        "worst_ratio": float(_ratios(results, planner).min()),
        "not_monotone_percent": estimates.mean(100 * results.samples(planner, "not_monotone")),
    }


def _figure(results: Results, times: Results) -> Figure:
    figure, (timed, mean, worst) = panels(3, len(SETTINGS))
    for column, setting in enumerate(SETTINGS):
        labels = {"xlabel": "providers", "title": title(setting)}
        by_size = times.where(**setting).by("providers")
        curves = {
            planner: {size: part.mean(planner, "ms") for size, part in by_size.items()}
            for planner in times.methods
        }
        draw_curves(timed[column], curves, ylabel="CPU time (ms)", yscale="log", **labels)
        part = results.where(**setting)
        sizes = part.samples("fast", "providers")
        losses = {
            planner: {
                int(size): 100 * (1 - _ratios(part, planner)[sizes == size]).round(9)
                for size in np.unique(sizes)
            }
            for planner in HEURISTICS
        }
        for axes, summarise, fewest, ylabel in (
            (mean[column], estimates.mean, 2, "mean loss (%)"),
            (worst[column], lambda loss: Estimate(loss.max(), 0), 1, "worst loss (%)"),
        ):
            curves = {
                planner: {
                    size: summarise(loss) for size, loss in points.items() if len(loss) >= fewest
                }
                for planner, points in losses.items()
            }
            draw_curves(axes, curves, ylabel=ylabel, **labels)
    return with_legend(figure)
