"""Overhead: one task at a time, with 10 providers and instant work."""

from statistics import median

from benchmarks.load.echo import CLIENTS, echoing
from benchmarks.load.rig import PAYLOAD, ask, rig, seconds_each
from benchmarks.load.task_queue import celery_job

WARM_UP, TASKS = 200, 500


async def median_ms(job):
    return 1000 * median((await seconds_each(job, WARM_UP + TASKS))[WARM_UP:])


async def main():
    with rig() as market:
        auctioneer = market.auctioneer()
        market.providers(10)
        async with market.consumer() as consumer:
            await seconds_each(lambda: ask(consumer), WARM_UP)
            solving = auctioneer.metric("solve_duration_seconds_sum")
            whole = 1000 * median(await seconds_each(lambda: ask(consumer), TASKS))
        solve = 1000 * (auctioneer.metric("solve_duration_seconds_sum") - solving) / TASKS
        print(f"  ask to result {whole:.2f} ms (median), of which the solve {solve:.2f} ms (mean)")
        for client in CLIENTS:
            async with echoing(market, client) as (round_trip, _):
                trip = await median_ms(round_trip)
            print(
                f"  the rest is {(whole - solve) / trip:.1f} round trips of {trip:.2f} ms", client
            )
        with celery_job(market.processes, PAYLOAD) as job:
            celery = await median_ms(job)
        print(f"  Celery on Redis {celery:.2f} ms; hedgebid takes {whole / celery:.1f} times that")
