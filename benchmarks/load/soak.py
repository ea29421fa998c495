"""Soak: 100,000 tasks, with an auctioneer killed and the broker restarted on the way.

The kill comes early, so that one process is weighed at both ends. The first weighing waits until
the bounded caches have filled.
"""

import asyncio
from collections import Counter

import psutil
from sqlalchemy import select

from benchmarks.load.rig import PAYLOAD, TERMS, rig
from hedgebid_broker.protocol.money import millionths_down
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.schema import tasks

TASKS, IN_FLIGHT = 100_000, 32
KILL_AT, WEIGH_AT, RESTART_AT = 2000, 30_000, 50_000


def megabytes(*processes):
    return [psutil.Process(process.pid).memory_info().rss / 1e6 for process in processes]


def check_books(database, told):
    with Store(database) as store, store.database.reading() as connection:
        rows = connection.execute(select(tasks.c.key, tasks.c.status, tasks.c.spent))
        assert {key: (status, spent) for key, status, spent in rows} == told
        assert store.ledger.verify() == []


async def main():
    told, numbers = {}, iter(range(TASKS))
    reached = {count: asyncio.Event() for count in (KILL_AT, WEIGH_AT, RESTART_AT)}

    async def keep_asking(consumer):
        for number in numbers:
            outcome = await consumer.outsource("work", PAYLOAD, task_id=f"t{number}", **TERMS)
            receipt = await outcome.receipt()
            told[f"consumer:t{number}"] = receipt.status, millionths_down(receipt.spent)
            if len(told) in reached:
                reached[len(told)].set()

    with rig() as market:
        auctioneer, providers = (
            market.auctioneer(),
            market.providers(5, "--standing", "--median", 0.005),
        )
        async with market.consumer() as consumer, asyncio.TaskGroup() as group:
            for _ in range(IN_FLIGHT):
                group.create_task(keep_asking(consumer))
            await reached[KILL_AT].wait()
            auctioneer.process.kill()
            auctioneer = await asyncio.to_thread(market.auctioneer)
            await reached[WEIGH_AT].wait()
            early = megabytes(auctioneer.process, providers)
            await reached[RESTART_AT].wait()
            await asyncio.to_thread(market.broker.restart)
        late = megabytes(auctioneer.process, providers)
        check_books(market.database, told)
    print(f"  outcomes: {dict(Counter(status for status, _ in told.values()))}")
    print("  each is stored as its consumer was told, and the books verify")
    for name, first, last in zip(("auctioneer", "providers"), early, late, strict=True):
        print(
            f"  {name}: {first:.0f} MB after {WEIGH_AT:,}, {last / first:.3f} times that at the end"
        )
