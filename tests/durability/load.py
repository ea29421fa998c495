"""Steady work from real agents, and the books that it must leave."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager

from sqlalchemy import select

from hedgebid import Consumer, Job, Provider
from hedgebid_broker.protocol.money import millionths_down
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.schema import postings

SKILLS = ("ocr", "zip")
PROVIDERS = ("a", "b")
MOST_TASKS = 5000


class Load:
    def __init__(self):
        self.runs = Counter()
        self.receipts = {}
        self.stopping = False
        self._progress = asyncio.Condition()
        self._numbers = iter(range(MOST_TASKS))

    def provider(self, name, url):
        provider = Provider(name, url=url, concurrency=100)

        async def work(number: int, job: Job) -> int:
            self.runs[job.task, name] += 1
            await asyncio.sleep(0.05 * (1 + (number + ord(name)) % 7))
            return -number

        for skill in SKILLS:
            # One skill has only standing bids, and the other has both kinds.
            standing = skill == "ocr" or name == "a"
            provider.skill(skill, cost=0.01, duration=0.2, standing=standing)(work)
        return provider

    async def ask(self, consumer, skill):
        for number in self._numbers:
            if self.stopping:
                return
            terms = {"value": 1000, "deadline": 120, "max_price": 1, "task_id": f"t{number}"}
            outcome = await consumer.outsource(skill, number, **terms)
            assert (outcome.status, outcome.result) == ("completed", -number), outcome
            self.receipts[f"consumer:t{number}"] = await outcome.receipt()
            async with self._progress:
                self._progress.notify_all()

    async def more(self, count=20):
        """Wait until every skill has had this many more tasks completed."""
        before = len(self.receipts)

        def enough():
            done = Counter(receipt.skill for receipt in list(self.receipts.values())[before:])
            return all(done[skill] >= count for skill in SKILLS)

        async with asyncio.timeout(120), self._progress:
            await self._progress.wait_for(enough)

    def check_books(self, database_url):
        """Each run happened once and was paid once, as its receipt says; nothing else was paid."""
        with Store(database_url) as store, store.database.reading() as connection:
            assert store.ledger.verify() == []
            credits = connection.execute(select(postings).filter_by(side="credit"))
            booked = {(row.task, row.account): row.amount for row in credits}
        assert set(self.runs.values()) == {1}
        assert self.runs.keys() <= booked.keys()
        assert booked == {
            (key, hire.provider): millionths_down(hire.payment)
            for key, receipt in self.receipts.items()
            for hire in receipt.hires
            if hire.payment
        }


@asynccontextmanager
async def under_load(url_for=lambda name: None):
    load = Load()
    async with AsyncExitStack() as stack:
        for name in PROVIDERS:
            await stack.enter_async_context(load.provider(name, url_for(name)))
        consumer = await stack.enter_async_context(Consumer("consumer", url=url_for("consumer")))
        async with asyncio.TaskGroup() as askers:
            for skill in SKILLS * 5:
                askers.create_task(load.ask(consumer, skill))
            await load.more(5)
            yield load
            load.stopping = True
