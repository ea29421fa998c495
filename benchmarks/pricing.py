"""The live pricer alone, with standing bids: its CPU time for a task, and what a lie gains.

python -m benchmarks.pricing [cost|audit]... [--tasks N] [--seeds N]
"""

import argparse
import random
import time
from dataclasses import replace

from tests.learning.workloads import PATHS, Workload, best_lie, next_auction

WORK = {
    "instant": Workload(0.002),
    "instant, delay_cost": Workload(0.002, delay_cost=0.5),
    "1 s in 30 s": Workload(1),
    "1 s in 4 s": Workload(1, deadline=4),
}
LIES = (0, 0.5, 0.85, 1.15, 1.5, 2.5)


def cpu_for_a_task(workload, tasks):
    """Milliseconds in the pricer, from no history on, and the share of tasks that were solved."""
    (desk, auctions), chance, seconds = workload.warmed(0), random.Random(1), 0.0
    for _, auction in zip(range(tasks), auctions, strict=False):
        began = time.process_time()
        award = desk.award(auction)
        seconds += time.process_time() - began
        record = workload.play(desk, auction, award, chance)
        began = time.process_time()
        desk.pricer.remember(record)
        seconds += time.process_time() - began
    return 1e3 * seconds / tasks, desk.solves / tasks


def cost(options):
    PATHS["falling value"].warmed(20)  # Loads the solver.
    print("ms of CPU a task (share solved): equal tasks | value and deadline vary | bids do too")
    for name in options.work or WORK:
        for bidders in options.bidders or (10, 100):
            equal = replace(WORK[name], bidders=bidders)
            cases = equal, replace(equal, varied=True), replace(equal, varied=True, sized=True)
            # Where every task is solved, a few show the cost.
            solved = equal.deadline < 30 or equal.delay_cost
            counts = (options.tasks // (10 if case.sized and solved else 1) for case in cases)
            figures = map(cpu_for_a_task, cases, counts)
            cells = " | ".join(f"{ms:6.2f} ({share:4.0%})" for ms, share in figures)
            print(f"{name:20}{bidders:4} bids {cells}", flush=True)


def audit(options):
    print("The largest gain from a lie, as a share of max_price: usual task | task with a trial")
    for path, workload in PATHS.items():
        gains = {False: [], True: []}
        for seed in range(options.seeds):
            warm, auctions = workload.warmed(60, seed)
            for trial, found in gains.items():
                if case := next_auction(workload, warm, auctions, trial=trial):
                    desk, auction = case
                    found += [best_lie(desk, auction, n, LIES) for n in list(auction.bids)[:3]]
        cells = (f"{max(0, *found):10.4%}" if found else "      none" for found in gains.values())
        print(f"{path:22}{' |'.join(cells)}", flush=True)


def main():
    parts = {part.__name__: part for part in (cost, audit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="both, if neither is named")
    parser.add_argument("--tasks", type=int, default=1000)
    parser.add_argument("--work", action="append", choices=WORK)
    parser.add_argument("--bidders", action="append", type=int)
    parser.add_argument("--seeds", type=int, default=3, help="markets for each path of the audit")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}: choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
