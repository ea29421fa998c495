"""What serving one task costs the auctioneer with 100 tasks waiting, and with 10,000.

python -m benchmarks.dispatch

It counts the CPU inside the dispatcher, in a whole market in virtual time.
"""

import asyncio
import logging
import random
import time
from unittest.mock import patch

from hedgebid.testing import Market
from hedgebid_marketplace.service.dispatch.dispatcher import Dispatcher

SERVED, WORKERS, CONSUMERS = 200, 4, 5


class Stopwatch:
    def __init__(self):
        self.seconds = 0.0

    def around(self, method):
        def timed(*arguments):
            began = time.thread_time()
            method(*arguments)
            self.seconds += time.thread_time() - began

        return timed


async def cost_with(waiting):
    draws, watch = random.Random(1), Stopwatch()
    timed = {name: watch.around(getattr(Dispatcher, name)) for name in ("_decide", "_sweep")}
    with patch.multiple(Dispatcher, **timed):
        async with Market(settings={"max_tasks": 20_000, "max_message_rate": 1e9}) as market:
            for n in range(WORKERS):
                bid = {"cost": 0.1 + n / 100, "standing": True}
                await market.provider(f"w{n}", "job", duration=0.1, concurrency=1, **bid)
            for n in range(waiting + 2 * SERVED):
                terms = {"value": draws.uniform(5, 50), "deadline": draws.uniform(1e4, 2e4)}
                market.submit("job", n, consumer=f"c{n % CONSUMERS}", max_price=1, **terms)
            seconds = 0.1 * SERVED / WORKERS
            await asyncio.sleep(seconds)
            before, hires = watch.seconds, len(market.transcript.find("hire"))
            await asyncio.sleep(seconds)
            return (watch.seconds - before) / (len(market.transcript.find("hire")) - hires)


async def main():
    few, many = await cost_with(100), await cost_with(10_000)
    print(f"{1e6 * few:.0f} µs with 100 waiting, and {many / few:.2f} times that with 10,000")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    asyncio.run(main())
