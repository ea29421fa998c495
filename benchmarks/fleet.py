"""Busy fleets: the real agents and auctioneer in virtual time, beside four simple queues.

python -m benchmarks.fleet [FLEET...] [--tasks N] [--seed N] [--standing] [--posted]
python -m benchmarks.fleet --honesty [FLEET...]

The fleets, their draws and the queues come from ../shared/fleet.py. The market has default
settings and knows only each worker's declared median; the queues know the true percentiles.
"""

import argparse
import asyncio
import importlib.util
import logging
import math
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from hedgebid import Provider
from hedgebid.testing import Market

SOURCE = Path(__file__).resolve().parents[2] / "shared" / "fleet.py"
TERMS = {"value": 10, "max_price": 0.3}


class Run(NamedTuple):
    took: list  # seconds to each task's result, or infinity
    spend: float  # for each task
    hires: float
    told: list  # seconds until each task that nobody was hired for heard so
    profits: list  # each worker's payments less its costs, for each task


def load_fleets():
    if not SOURCE.exists():
        sys.exit("skipped: ../shared/fleet.py is absent")
    spec = importlib.util.spec_from_file_location("shared_fleet", SOURCE)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def cost_of(worker):
    return 0.10 + 0.01 * worker


async def run_market(fleet, draws, deadline, *, posted=False, standing=False, liar=None):
    """`liar` is a worker, the factor on its bid, and whether it feigns being full when it can."""
    arrivals, durations = draws
    cheat, factor, feigns = liar or (None, 1, False)
    async with Market() as market:
        for worker, median in enumerate(fleet.medians):
            provider = Provider(f"w{worker}", concurrency=fleet.places)

            async def work(task: int, worker=worker, provider=provider) -> int:
                try:
                    await asyncio.sleep(durations[task][worker])
                finally:
                    if worker == cheat and feigns:
                        # It hopes to come back when its rivals are full, and be paid as the last.
                        provider.step_back(fleet.medians[worker] / 2)
                return task

            bid = cost_of(worker) * (factor if worker == cheat else 1)
            provider.skill("job", cost=bid, duration=median, posted=posted, standing=standing)(work)
            await market.start(provider)
        terms = TERMS | {"deadline": deadline} | ({"mechanism": "posted"} if posted else {})
        tasks = [market.submit("job", k, after=at, **terms) for k, at in enumerate(arrivals)]
        outcomes = [await (await task).receipt() for task in tasks]
    hires = [hire for outcome in outcomes for hire in outcome.hires if hire.payment]
    return Run(
        took=[o.elapsed if o.status == "completed" else math.inf for o in outcomes],
        spend=statistics.mean(outcome.spent for outcome in outcomes),
        hires=len(hires) / len(outcomes),
        told=[outcome.elapsed for outcome in outcomes if not outcome.hires],
        profits=[
            sum(h.payment - cost_of(w) for h in hires if h.provider == f"w{w}") / len(outcomes)
            for w in range(len(fleet.medians))
        ],
    )


async def compare(shared, names, options):
    print("| fleet | plain queue | best queue | hedgebid | hires | spend | turned away after |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in names:
        fleet = shared.FLEETS[name]
        draws = shared.draw(fleet, options.tasks, options.seed)
        queues = {p: shared.summary(shared.simulate(fleet, *draws, p)) for p in shared.POLICIES}
        run = await run_market(
            fleet, draws, shared.DEADLINE, posted=options.posted, standing=options.standing
        )
        plain, ours = queues["queue"], shared.summary(run.took)
        best = max(share for share, _ in queues.values())
        told = f"{statistics.median(run.told):.0f} s" if run.told else ""
        print(
            f"| {name} | {plain[0]:.1%}, {plain[1]:.1f} s | {best:.1%} | {ours[0]:.1%}, "
            f"{ours[1]:.1f} s | {run.hires:.2f} | {run.spend:.3f} | {told} |",
            flush=True,
        )


async def measure_honesty(shared, names, options):
    lies = {"bids half": (0.5, False), "bids 0.8 times": (0.8, False)}
    lies |= {"bids 1.3 times": (1.3, False), "bids twice": (2, False), "feigns full": (1, True)}
    print("The second cheapest worker's profit, as a multiple of its honest profit")
    print(f"| fleet | {' | '.join(lies)} |\n|---{'|--:' * len(lies)}|")
    for name in names:
        fleet = shared.FLEETS[name]
        draws = shared.draw(fleet, options.tasks, options.seed)
        honest = (await run_market(fleet, draws, shared.DEADLINE)).profits[1]
        runs = [
            await run_market(fleet, draws, shared.DEADLINE, liar=(1, *lie)) for lie in lies.values()
        ]
        cells = (f"{run.profits[1] / honest:.2f}" for run in runs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fleets", nargs="*", metavar="FLEET")
    parser.add_argument("--tasks", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--standing", action="store_true", help="with standing bids")
    parser.add_argument("--posted", action="store_true", help="at posted prices")
    parser.add_argument("--honesty", action="store_true", help="what one worker gains by lying")
    options, shared = parser.parse_args(), load_fleets()
    if unknown := set(options.fleets) - set(shared.FLEETS):
        parser.error(f"no such fleet: {min(unknown)}; there are {', '.join(shared.FLEETS)}")
    logging.disable(logging.WARNING)
    if options.honesty:
        names = options.fleets or ["steady, light", "steady, busy", "stalls"]
        asyncio.run(measure_honesty(shared, names, options))
    else:
        asyncio.run(compare(shared, options.fleets or shared.FLEETS, options))


if __name__ == "__main__":
    main()
