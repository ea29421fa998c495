"""Simulate many markets under random faults, and report each seed that breaks an invariant."""

import argparse
import sys
from collections import Counter
from pprint import pprint

from tests.simulation.run import simulate


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=10_000, help="how many")
    parser.add_argument("--transcript", action="store_true", help="print each market's messages")
    arguments = parser.parse_args()
    tally = Counter()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        verdict = simulate(seed)
        world = verdict.world
        if arguments.transcript:
            pprint(world.scenario, width=160, compact=True)
            print(world.market.transcript)
        if verdict.breaches:
            print(verdict, flush=True)
        tally.update(
            seeds=1,
            failed=int(bool(verdict.breaches)),
            tasks=len(world.scenario.tasks),
            runs=sum(len(provider.runs) for provider in world.providers),
            outages=sum(map(len, world.downtime.values())),
            messages=len(world.market.transcript),
            struck=sum(bool(entry.faults) for entry in world.market.transcript),
        )
        if tally["seeds"] % 500 == 0:
            print(f"{tally['seeds']} seeds, {tally['failed']} failed", file=sys.stderr)
    print(", ".join(f"{count} {name}" for name, count in tally.items()))
    return 1 if tally["failed"] else 0


sys.exit(main())
