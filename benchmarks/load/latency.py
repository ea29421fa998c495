"""Latency: one instant task at a time, in turns with Celery."""

from functools import partial
from statistics import mean, median

from benchmarks.load.cases import CASES, running
from benchmarks.load.rig import PAYLOAD, seconds_each
from benchmarks.load.task_queue import task_queue

TURNS, TASKS_IN_A_TURN = 10, 100


async def main():
    print("| market | median | Celery's | ratio | ratio of means |\n|---|--:|--:|--:|--:|")
    with task_queue() as queue:
        baseline = partial(queue.ask, PAYLOAD)
        await seconds_each(baseline, TASKS_IN_A_TURN)
        for name, case in CASES.items():
            ours, theirs = [], []
            async with running(case) as (_, job):
                await job()
                for _ in range(TURNS):
                    ours += await seconds_each(job, TASKS_IN_A_TURN)
                    theirs += await seconds_each(baseline, TASKS_IN_A_TURN)
            print(
                f"| {name} | {1000 * median(ours):.2f} ms | {1000 * median(theirs):.2f} ms "
                f"| {median(ours) / median(theirs):.2f} | {mean(ours) / mean(theirs):.2f} |",
                flush=True,
            )
