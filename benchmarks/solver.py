"""The solver's speed, quality and truthfulness: python -m benchmarks.solver [PART ...]

Times are CPU times, with the kernels loaded, and each ratio's two sides are taken in turn.
"""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import solver_markets as markets
from benchmarks.solver_live import price_tasks
from benchmarks.solver_markets import random_market
from hedgebid.auction import Market, audit, solve, warm_up

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


def milliseconds(cases, *options, repeats=3):
    """By market and set of options: the least of a few runs."""
    least = np.full((len(cases), len(options)), np.inf)
    for _ in range(repeats):
        for row, column in np.ndindex(least.shape):
            start = time.process_time()
            solve(cases[row], **options[column])
            least[row, column] = min(least[row, column], time.process_time() - start)
    return 1000 * least


def exact():
    print("A plan for 14 providers: exact against branch-and-bound (target: 100 times faster)")
    ours, theirs = ({"planner": name, "payments": False} for name in ("exact", "branch-and-bound"))
    milliseconds([random_market(0, 3, markets.exponential)], theirs)
    for label, seeds in ("dearer is faster", range(4)), ("independent", range(4, 8)):
        cases = [random_market(s + 8 * k, 14, markets.exponential) for s in seeds for k in range(4)]
        quick, slow = milliseconds(cases, ours), milliseconds(cases, theirs, repeats=1)
        print(
            f"  {label}: {quick.mean():.2f} and {slow.mean():.1f} ms, "
            f"{slow.mean() / quick.mean():.0f}x (median {np.median(slow / quick):.0f}x)"
        )
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for size, (spent, peak) in zip((20, 22), pool.map(_hardest, (20, 22)), strict=True):
            print(f"  {size} providers, none to drop: {spent:.0f} ms, process peak {peak:.0f} MB")


def _hardest(size):
    spent = milliseconds(
        [markets.undominated(size)], {"planner": "exact", "payments": False}, repeats=2
    )
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return spent.item(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte


def auctions():
    print("A whole auction against a plan alone (target: at most 10 times)")
    rows = [(kind.__name__, kind, markets.PRIOR) for kind in markets.TIMED]
    rows.append(("lognormal, beta priors", markets.lognormal, markets.CURVED_PRIOR))
    for label, kind, prior in rows:
        cells = []
        for size, count in (10, 32), (100, 8):
            cases = [random_market(seed, size, kind, prior) for seed in range(count)]
            times = milliseconds(cases, {"payments": False}, {}, repeats=2)
            plan, whole = times.mean(axis=0)
            worst = (times[:, 1] / times[:, 0]).max()
            cells.append(f"{size}: {whole:6.1f} ms, {whole / plan:4.1f}x (worst {worst:4.1f}x)")
        print(f"  {label:24}", "   ".join(cells))


def scaling():
    print("A plan by fast: 1,000 providers against 100 (target: at most 20 times)")
    for kind in markets.exponential, markets.lognormal, markets.empirical:
        cases = [random_market(seed, size, kind) for size in (100, 1000) for seed in range(8)]
        times = milliseconds(cases, {"planner": "fast", "payments": False}, repeats=1)
        small, large = times.reshape(2, -1).mean(axis=1)
        print(f"  {kind.__name__:12} {small:.0f} and {large:.0f} ms, {large / small:.1f}x")


def quality():
    print("The virtual surplus of fast, as a share of the best (target: mean 0.9995, least 0.99)")
    groups = {}
    for kind, size in (markets.exponential, 14), (markets.discrete, 5):
        cases = [random_market(seed, size, kind) for seed in range(400)]
        groups[f"random {kind.__name__}, {size} providers"] = [
            (case, solve(case, planner="exact", payments=False).virtual_surplus) for case in cases
        ]
    for path in sorted([*REFERENCE.glob("*_exact.jsonl"), *REFERENCE.glob("best_known.jsonl")]):
        field = "virtual_surplus" if "exact" in path.name else "virtual_surplus_at_least"
        groups[path.name] = [
            (Market.model_validate(case["market"]), case["expected"][field])
            for case in map(json.loads, path.read_text().splitlines())
        ]
    for label, cases in groups.items():
        shares = [
            min(solve(case, planner="fast", payments=False).virtual_surplus / best, 1)
            for case, best in cases
            if best > 0
        ]
        print(f"  {label:34} {len(shares):3}: mean {np.mean(shares):.6f}, least {min(shares):.5f}")


def truthfulness(seeds=range(400, 600)):
    print(f"The most that a lie gains under auto, in {len(seeds)} markets (target: 0.1% of range)")
    found = {}
    for seed in seeds:
        kind = markets.NOT_EXPONENTIAL[seed // 8 % len(markets.NOT_EXPONENTIAL)]
        audits = audit(random_market(seed, 10 + seed % 21, kind), steps=5)
        found.setdefault(kind, []).append((max(each.gain for each in audits), seed))
    for kind, gains in found.items():
        most, seed = max(gains)
        over = sum(gain > 1e-3 for gain, _ in gains)
        print(f"  {kind.__name__:10} {most:.4%} (seed {seed}); {over} of {len(gains)} over target")


def live():
    print("A live auction of 10 providers, from bids to award, with learning after each task")
    for median, horizon, value in (0.02, 10, 10), (1, 3, 10), (1, 10, 100):
        spent, hires = price_tasks(median, horizon, value)
        print(
            f"  runs of {median:g} s, deadline {horizon} s, value {value}: "
            f"{1000 * spent:.1f} ms, {hires:.1f} planned hires"
        )


def compilation():
    print("A new process, up to a solver that is ready")
    script = "from hedgebid.auction import warm_up; warm_up(exponential={})"
    with tempfile.TemporaryDirectory() as cache:
        for label, exponential in (
            ("compiling what live markets need", False),
            ("adding the kernels for exponentials", True),
            ("all from the cache", True),
        ):
            before = sum(os.times()[2:4])
            subprocess.run(
                [sys.executable, "-c", script.format(exponential)],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
            )
            print(f"  {label}: {sum(os.times()[2:4]) - before:.1f} s")


PARTS = {
    part.__name__: part
    for part in (exact, auctions, scaling, live, compilation, quality, truthfulness)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(f"The parts are: {', '.join(PARTS)}")
    warm_up(print, exponential=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
