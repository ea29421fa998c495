"""The process that holds a benchmark's providers: providers MEDIAN SKILL..., with URLS set."""

import asyncio
import gc
import math
import os
import random
import sys
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from hedgebid import Provider


def provider(url, median, skills):
    name = urlsplit(url).username
    draws = random.Random(name)
    agent = Provider(name, url=url, concurrency=5000)

    async def work(payload: str) -> str:
        if median:
            await asyncio.sleep(draws.lognormvariate(math.log(median), 1))
        return payload

    for skill in skills:
        agent.skill(skill, cost=draws.uniform(0.05, 0.5), duration=median or 0.01)(work)
    return agent


async def main(median, *skills):
    async with AsyncExitStack() as stack:
        for url in os.environ["URLS"].split():
            await stack.enter_async_context(provider(url, float(median), skills))
        gc.freeze()
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
