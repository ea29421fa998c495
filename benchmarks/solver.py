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
from benchmarks.solver_markets import random_market
from hedgebid.auction import Market, audit, solve, warm_up
from tests.compat import release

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
    print("A plan for 14 providers: exact against branch-and-bound")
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
    print("A whole auction against a plan alone")
    rows = [(kind.__name__, kind, markets.PRIOR) for kind in markets.TIMED]
    rows.append(("lognormal, beta priors", markets.lognormal, markets.CURVED_PRIOR))
    for label, kind, prior in rows:
        cells = []
        for size, count in (10, 16), (100, 4):
            cases = [random_market(seed, size, kind, prior) for seed in range(count)]
            times = milliseconds(cases, {"payments": False}, {}, repeats=2)
            plan, whole = times.mean(axis=0)
            worst = (times[:, 1] / times[:, 0]).max()
            cells.append(f"{size}: {whole:6.1f} ms, {whole / plan:4.1f}x (worst {worst:4.1f}x)")
        print(f"  {label:24}", "   ".join(cells))


def scaling():
    print("A plan by fast: 1,000 providers against 100")
    for kind in markets.exponential, markets.lognormal, markets.empirical:
        cases = [random_market(seed, size, kind) for size in (100, 1000) for seed in range(8)]
        times = milliseconds(cases, {"planner": "fast", "payments": False}, repeats=1)
        small, large = times.reshape(2, -1).mean(axis=1)
        print(f"  {kind.__name__:12} {small:.0f} and {large:.0f} ms, {large / small:.1f}x")


def quality():
    print("The virtual surplus of fast, as a share of the best")
    groups = {}
    for kind, size in (markets.exponential, 14), (markets.discrete, 5):
        cases = [random_market(seed, size, kind) for seed in range(200)]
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


def truthfulness(seeds=range(400, 480)):
    print(f"The most that a lie gains under auto, in {len(seeds)} markets, half of them falling")
    found = {}
    for seed in seeds:
        kind = markets.NOT_EXPONENTIAL[seed // 8 % len(markets.NOT_EXPONENTIAL)]
        market = random_market(seed, 10 + seed % 21, kind)
        if seed // 40 % 2:
            market = market.model_copy(update={"delay_cost": market.value / market.deadline / 2})
        audits = audit(market, steps=5)
        found.setdefault(kind, []).append((max(each.gain for each in audits), seed))
    for kind, gains in found.items():
        most, seed = max(gains)
        over = sum(gain > 1e-3 for gain, _ in gains)
        print(f"  {kind.__name__:10} {most:.4%} (seed {seed}); {over} of {len(gains)} over 0.1%")


def few_runs(seeds=range(200)):
    print(f"The most that a lie gains in {len(seeds)} small markets that are barely learned")
    gains = np.array(
        [max(each.gain for each in audit(markets.barely_learned(s), steps=8)) for s in seeds]
    )
    print(f"  {gains.max():.2%} (seed {gains.argmax()}); {(gains > 1e-3).sum()} over 0.1%")


def falling():
    print("fast under a value that falls to half by the deadline, against a level value")
    groups = {
        f"{kind.__name__}, {size} providers": [
            case.model_copy(update={"delay_cost": case.value / case.deadline / 2})
            for case in (random_market(seed, size, kind) for seed in range(16))
        ]
        for kind in (markets.lognormal, markets.learned, markets.empirical, markets.discrete)
        for size in (5, 10, 30)
    }
    if (path := REFERENCE / "falling_exact.jsonl").exists():
        lines = map(json.loads, path.read_text().splitlines())
        groups[path.name] = [Market.model_validate(line["market"]) for line in lines]
    options = {"planner": "fast", "payments": False}, {"planner": "fast"}
    for label, cases in groups.items():
        level = [c.model_copy(update={"delay_cost": None, "value_curve": None}) for c in cases]
        times = milliseconds([c for pair in zip(cases, level, strict=True) for c in pair], *options)
        plan, whole = times[0::2].sum(axis=0) / times[1::2].sum(axis=0)
        print(f"  {label:26} {whole:.2f}x with payments, {plan:.2f}x for the plan alone")


_SOLVE_EACH_LINE = """
import json, os, sys, time
from hedgebid.auction import Market, solve, warm_up
warm_up()
print(json.dumps([sum(os.times()[:4]), time.time()]))
for market in map(Market.model_validate_json, sys.stdin):
    began = time.process_time()
    surplus = solve(market).virtual_surplus
    print(json.dumps([time.process_time() - began, surplus]))
"""


def against_release():
    print("A new process with no cache, and then 100 providers that are all worth planning")
    if not release.is_available():
        print(f"  skipped: this checkout has no commit {release.COMMIT}")
        return
    deadlines = (3, 10, 30)
    cases = [markets.hard(seed, deadline) for deadline in deadlines for seed in range(3)]
    lines = "\n".join(map(json.dumps, cases))
    figures = []
    for name, environment in ("now", {}), ("release", release.installed()):
        with tempfile.TemporaryDirectory() as cache:
            began = time.time()
            output = subprocess.run(
                [sys.executable, "-c", _SOLVE_EACH_LINE],
                env=os.environ | environment | {"NUMBA_CACHE_DIR": cache, "NUMBA_DISABLE_JIT": "0"},
                input=lines,
                stdout=subprocess.PIPE,
                text=True,
                check=True,
            ).stdout
        (spent, ready), *solved = map(json.loads, output.splitlines())
        print(f"  {name}: ready after {ready - began:.1f} s, and {spent:.1f} s of CPU")
        figures.append(np.reshape(solved, (len(deadlines), -1, 2)))
    for deadline, now, before in zip(deadlines, *figures, strict=True):
        print(
            f"  deadline {deadline}: {now[:, 0].mean():.3f} s against {before[:, 0].mean():.2f} s, "
            f"{before[:, 0].sum() / now[:, 0].sum():.1f} times faster, "
            f"at {(now[:, 1] / before[:, 1]).min():.6f} of the surplus or more"
        )


PARTS = {
    part.__name__: part
    for part in (
        exact,
        auctions,
        scaling,
        falling,
        against_release,
        quality,
        truthfulness,
        few_runs,
    )
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(f"The parts are: {', '.join(PARTS)}")
    if sys.argv[1:] != ["against_release"]:
        warm_up(print, exponential=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
