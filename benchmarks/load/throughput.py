"""Throughput: 64 instant tasks in flight, in turns with Celery."""

import asyncio
from collections import Counter

from benchmarks.load.cases import CASES, running
from benchmarks.load.rig import PAYLOAD, repeat_for
from benchmarks.load.task_queue import task_queue

IN_FLIGHT, TURNS, SECONDS_IN_A_TURN = 64, 3, 2
PARTIES = "auctioneer", "providers", "consumer", "broker"


def rate(turns):
    return sum(done for done, _ in turns) / sum(seconds for _, seconds in turns)


async def main():
    print(f"| market | a second | Celery's | ratio | CPU ms a task: {', '.join(PARTIES)} |")
    print("|---|--:|--:|--:|--:|")
    with task_queue() as queue:
        for name, case in CASES.items():
            ours, theirs, cpu = [], [], Counter()
            async with running(case) as (market, job):
                await job()
                for _ in range(TURNS):
                    cpu.subtract(market.cpu())
                    ours.append(await repeat_for(SECONDS_IN_A_TURN, [job] * IN_FLIGHT))
                    cpu.update(market.cpu())
                    turn = SECONDS_IN_A_TURN, PAYLOAD, IN_FLIGHT
                    theirs.append(await asyncio.to_thread(queue.repeat_for, *turn))
            tasks = sum(done for done, _ in ours)
            costs = ", ".join(f"{1000 * cpu[party] / tasks:.2f}" for party in PARTIES)
            print(
                f"| {name} | {rate(ours):.0f} | {rate(theirs):.0f} "
                f"| {rate(ours) / rate(theirs):.2f} | {costs} |",
                flush=True,
            )
