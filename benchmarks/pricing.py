"""The pricer alone, with standing bids: its CPU time for a task, and what a lie gains.

python -m benchmarks.pricing [cost|audit]... [--tasks N]
"""

import argparse
import random
import time

from hedgebid_marketplace.auction import Lognormal
from hedgebid_marketplace.settings import ProviderSettings, SkillSettings
from tests.learning.stages import Desk, offers, rules

WORK = {"instant": (0.002, None, 0), "1 s": (1, None, 0), "1 s, delay_cost": (1, 0.02, 0)}


def cpu_for_a_task(bidders, median, delay_cost, *, varied, learned, tasks):
    """Returns the milliseconds in the pricer, and the share of tasks that went to the solver."""
    chance, names = random.Random(0), [f"p{number:03}" for number in range(bidders)]
    pinned = {name: ProviderSettings(duration=Lognormal(median=median, sigma=0.3)) for name in names}
    desk = Desk(SkillSettings(providers={} if learned else pinned))
    bids = offers({name: 0.1 + 0.001 * number for number, name in enumerate(names)}, median)
    seconds, terms = 0.0, rules(max_price=0.5)
    for _ in range(tasks):
        value, deadline = 10, 30
        if varied:
            value, deadline, size = chance.uniform(5, 20), chance.uniform(15, 60), chance.random()
            costs = {name: 0.1 + 0.001 * n + 0.02 * size for n, name in enumerate(names)}
            bids = offers(costs, median) if varied == "size" else bids
        # A task is a little older than its submission by the time that it is priced.
        age = chance.uniform(0, 0.002)
        worth = value - (delay_cost or 0) * age
        curve = ((worth / delay_cost, 0.0),) if delay_cost else None
        auction = desk.lot(bids, worth, deadline - 0.05 - age, terms, value_curve=curve)
        began = time.process_time()
        award = desk.award(auction)
        seconds += time.process_time() - began
        rows = {hire.provider: median * chance.lognormvariate(0, 0.3) for hire in award.plan}
        record, _ = desk.play(auction, award, rows)
        began = time.process_time()
        desk.pricer.remember(record)
        seconds += time.process_time() - began
    return 1e3 * seconds / tasks, desk.solves / tasks


def cost(options):
    cpu_for_a_task(3, 1, 0.02, varied=False, learned=True, tasks=20)  # loads the solver
    print("ms of CPU a task (share solved): fixed and pinned | learned | terms vary | sizes too")
    for work, (median, delay_cost, _) in WORK.items():
        tasks = options.tasks if median < 1 else options.tasks // 10
        for bidders in (10, 100):
            cases = (False, False), (False, True), (True, True), ("size", True)
            figures = [
                cpu_for_a_task(bidders, median, delay_cost, varied=v, learned=l, tasks=tasks)
                for v, l in cases
            ]
            cells = " | ".join(f"{ms:7.3f} ({share:4.0%})" for ms, share in figures)
            print(f"{work:22}{bidders:4} bids {cells}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=1500)
    cost(parser.parse_args())


if __name__ == "__main__":
    main()
