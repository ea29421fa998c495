"""The two worked examples: who is hired, and for how much, over both bids."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from hedgebid_marketplace.auction import Discrete, Solution, solve
from hedgebid_marketplace.offline.experiments.charts import COLOURS, panels
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings
from hedgebid_marketplace.offline.experiments.markets import exponential_market, market_of
from hedgebid_marketplace.offline.experiments.results import Row
from hedgebid_marketplace.offline.experiments.runner import Runner

REGIONS = ("nobody", "1", "2", "1, 2", "1 → 2", "2 → 1")
MECHANISMS = ("simultaneous", "wgpa")
_CHEAP_AND_RELIABLE = (
    Discrete(times=(1, 4), probabilities=(0.5, 0.5)),
    Discrete(times=(1,), probabilities=(1,)),
)
_PAPERS_FIXED_START = 0.3

Example = Callable[[float, float, str], Solution]


def cheap_then_reliable(first: float, second: float, mechanism: str) -> Solution:
    market = market_of((first, second), _CHEAP_AND_RELIABLE, value=2, deadline=2)
    return solve(market, mechanism=mechanism)


def two_exponentials(first: float, second: float, mechanism: str) -> Solution:
    market = exponential_market((first, second), (1, 1), value=4, deadline=1)
    return solve(market, mechanism=mechanism)


def run(runner: Runner) -> Findings:
    steps = min(100, 3 * math.isqrt(runner.runs) + 7)
    grids = {}
    for example in (cheap_then_reliable, two_exponentials):
        grids[f"examples-{example.__name__.replace('_', '-')}"] = _grid(example, steps)
        runner.progress(len(grids), 2)
    return Findings(
        title="Worked examples",
        method="Example 1: provider 1 takes D/2 or 2D with equal chances, and provider 2 always "
        "D/2. The paper gives no numbers, so V = D = 2 here. Example 2: two providers with rate 1, "
        "V = 4 and D = 1. In a region's name, a comma means at once and an arrow means later. "
        "These values are computed, not sampled.",
        claims=_claims(),
        figures={name: _figure(rows, steps) for name, rows in grids.items()},
        data=grids,
    )


def region(solution: Solution) -> str:
    names = [str(int(hire.provider[1:]) + 1) for hire in solution.plan]
    is_gradual = any(hire.start for hire in solution.plan)
    return " → ".join(names) if is_gradual else ", ".join(sorted(names)) or "nobody"


def _grid(example: Example, steps: int) -> list[Row]:
    bids = ((np.arange(steps) + 0.5) / steps).tolist()
    rows: list[Row] = []
    for mechanism, second, first in product(MECHANISMS, bids, bids):
        solution = example(first, second, mechanism)
        paid = {hire.provider: hire.payment for hire in solution.plan}
        rows.append(
            {
                "mechanism": mechanism,
                "bid_1": first,
                "bid_2": second,
                "region": region(solution),
                "payment_1": paid.get("p0", math.nan),
                "payment_2": paid.get("p1", math.nan),
            }
        )
    return rows


def _highest_second_bid(mechanism: str, regions: set[str]) -> float:
    low, high = 0.1, 1.0
    while high - low > 1e-7:
        middle = (low + high) / 2
        inside = region(two_exponentials(0.1, middle, mechanism)) in regions
        low, high = (middle, high) if inside else (low, middle)
    return low


def _true_cost(solution: Solution, bids: tuple[float, float]) -> float:
    return sum(hire.hire_probability * bids[int(hire.provider[1:])] for hire in solution.plan)


def _claims() -> list[Claim]:
    bids = (0.1, 0.4)
    at_once, gradual = (cheap_then_reliable(*bids, mechanism) for mechanism in MECHANISMS)
    both = _highest_second_bid("simultaneous", {"1, 2"})
    together = _highest_second_bid("wgpa", {"1, 2"})
    hired = _highest_second_bid("wgpa", {"1, 2", "1 → 2"})
    fixed_rule = together + (both - together) * math.exp(-_PAPERS_FIXED_START)
    paid_at_once, paid = (two_exponentials(0.1, 0.2, each).plan[0].payment for each in MECHANISMS)
    first_example = "; ".join(
        f"{name} hires {region(each)}, succeeds with {each.success_probability:g} "
        f"at a cost of {_true_cost(each, bids):.2f}, and pays {each.expected_spend:.2f}"
        for name, each in (("WGPA", gradual), ("Bm2", at_once))
    )
    return [
        Claim("Example 1, bids 0.1 and 0.4", "1 → 2 is as sure and costs less", first_example),
        Claim("Example 2, Bm2: both are hired up to a bid of", "0.465", f"{both:.3f}"),
        Claim("Example 2, Bm2: payment at bids 0.1 and 0.2", "0.465", f"{paid_at_once:.3f}"),
        Claim("Example 2, WGPA: both start at once up to", "0.27", f"{together:.3f}"),
        Claim("Example 2, WGPA: the second is hired up to", "0.465", f"{hired:.3f}"),
        Claim("Example 2, payment with a fixed start of 0.3", "0.414", f"{fixed_rule:.3f}"),
        Claim("Example 2, payment with the best start", "not given", f"{paid:.3f}"),
    ]


def _figure(rows: list[Row], steps: int) -> Figure:
    figure, grid = panels(2, 3)
    cells = np.array(
        [(REGIONS.index(row["region"]), row["payment_1"], row["payment_2"]) for row in rows]
    ).reshape(2, steps, steps, 3)
    edges = np.linspace(0, 1, steps + 1)
    shades = ListedColormap(["#eeeeee", *COLOURS[:4], COLOURS[-1]])
    for (left, *others), values, name in zip(grid, cells, ("Bm2", "WGPA"), strict=True):
        left.pcolormesh(edges, edges, values[..., 0], cmap=shades, vmin=-0.5, vmax=5.5)
        left.set_title(f"{name}: who is hired")
        for index, label in enumerate(REGIONS):
            y, x = (np.argwhere(values[..., 0] == index).T + 0.5) / steps
            if len(x) > steps / 2:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
                left.text(x.mean(), y.mean(), label, ha="center", va="center", size=8, bbox=box)
        for provider, axes in enumerate(others, 1):
            mesh = axes.pcolormesh(edges, edges, values[..., provider], vmin=0, vmax=1)
            axes.set_title(f"{name}: payment to {provider}")
    for axes in figure.axes:
        axes.set(xlabel="bid of provider 1", ylabel="bid of provider 2", aspect="equal")
    figure.colorbar(mesh, ax=figure.axes, shrink=0.6, label="payment if hired (white: never)")
    return figure
