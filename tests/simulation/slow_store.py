"""A store and solver that take virtual time, so that things happen in the middle of a commit."""

import asyncio
import random
from collections import defaultdict
from contextlib import contextmanager
from functools import cache

from hedgebid.testing.threads import InlineExecutor
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.store.schema import metadata


@cache
def _store():
    return Store("sqlite://")


@contextmanager
def emptied_store(clock):
    """One store for all seeds, since compiling its SQL afresh would be most of a seed's work."""
    database = _store().database
    database._clock = clock
    with database.writing() as connection:
        for table in metadata.tables:
            connection.exec_driver_sql(f"DELETE FROM {table}")
    yield _store()


class SlowExecutor(InlineExecutor):
    def __init__(self, seed, latency):
        self.failing = False
        self._random = random.Random(f"store {seed}")
        self._latency = latency
        # The auctioneer has one thread for each, so calls keep their order.
        self._threads = defaultdict(asyncio.Lock)

    def start(self, loop, function, *arguments):
        return loop.create_task(self._run(function, arguments))

    async def _run(self, function, arguments):
        in_store = getattr(function, "__module__", "").startswith("hedgebid_marketplace.store")
        async with self._threads[in_store]:
            await self._pause()
            # The other failures are of the worst kind: the commit held, and its answer was lost.
            if in_store and self.failing and self._random.random() < 0.5:
                raise StoreError("the simulated database is down")
            result = function(*arguments)
            await self._pause()
            if in_store and self.failing:
                raise StoreError("the simulated database did not answer")
            return result

    async def _pause(self):
        await asyncio.sleep(self._random.uniform(0, self._latency / 2))
