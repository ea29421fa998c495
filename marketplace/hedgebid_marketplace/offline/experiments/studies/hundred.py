"""Plans for 100 providers whose costs equal their rates."""

from hedgebid_marketplace.auction import solve
from hedgebid_marketplace.offline.experiments.charts import COLOURS, panels, with_legend
from hedgebid_marketplace.offline.experiments.findings import Claim, Findings
from hedgebid_marketplace.offline.experiments.markets import SETTINGS, exponential_market, title
from hedgebid_marketplace.offline.experiments.results import Row
from hedgebid_marketplace.offline.experiments.runner import Runner

RATES = [step / 100 for step in range(1, 101)]
PLANNERS = {"paper-heuristic": "the paper's heuristic", "fast": "fast"}
PAPER = (
    "0.74 alone until 0.83, then slow ones, and 0.9 last",
    "0.6 alone until 1.08, then two cheap ones",
    "faster providers, sooner",
    "faster providers, sooner",
)


def run(runner: Runner) -> Findings:
    figure, [row] = panels(1, len(SETTINGS))
    hires: list[Row] = []
    claims = []
    for number, (axes, setting, paper) in enumerate(zip(row, SETTINGS, PAPER, strict=True), 1):
        market = exponential_market(RATES, RATES, **setting)
        rate_of = {bidder.id: bidder.bid for bidder in market.providers}
        for (planner, label), colour, marker in zip(PLANNERS.items(), COLOURS, "ox", strict=False):
            solution = solve(market, planner=planner, payments=False)
            steps = [(hire.start, rate_of[hire.provider]) for hire in solution.plan]
            axes.plot(*zip(*steps, strict=True), marker, linestyle=":", color=colour, label=label)
            hires += (
                {**setting, "planner": planner, "start": start, "rate": rate}
                for start, rate in steps
            )
            plan = ", ".join(f"{rate:g} at {start:.2f}" for start, rate in steps)
            claims.append(
                Claim(
                    f"{title(setting)}, {label}",
                    paper if planner == "paper-heuristic" else "",
                    f"virtual surplus {solution.virtual_surplus:.4f}: {plan}",
                )
            )
        end = setting["deadline"]
        axes.set(xlim=(-0.05 * end, end), ylim=(-0.05, 1.05), title=title(setting))
        axes.set(xlabel="start", ylabel="rate and cost of the provider")
        axes.grid(alpha=0.25)
        runner.progress(number, len(SETTINGS))
    return Findings(
        title="Plans for 100 providers",
        method="Provider i has cost and rate i / 100. This is beyond the exact planner, so fast "
        "stands in for it, and no plan here is proven optimal.",
        claims=claims,
        figures={"hundred": with_legend(figure)},
        data={"hundred": hires},
    )
