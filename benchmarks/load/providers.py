"""The process that holds a benchmark's providers, one for each address in URLS."""

import argparse
import asyncio
import gc
import math
import os
import random
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from hedgebid import Provider

try:
    from hedgebid_agents.signals import run_own_loop  # as `Provider.run` and `hedgebid run` do
except ImportError:
    run_own_loop = asyncio.run  # as they did in the last release

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--skills", nargs="+", default=["work"])
parser.add_argument("--median", type=float, default=0, help="of the work; 0 is instant")
parser.add_argument("--standing", action="store_true")
parser.add_argument("--rates", action="store_true", help="bids grow with the task's size")
parser.add_argument("--reply", type=int, help="characters in a result, which is else the payload")
parser.add_argument("--hard", action="store_true", help="declare that half of the runs never end")


def provider(url, options):
    name = urlsplit(url).username
    draws = random.Random(name)
    agent = Provider(name, url=url, concurrency=5000)

    async def work(payload: str) -> str:
        if options.median:
            await asyncio.sleep(draws.lognormvariate(math.log(options.median), 1))
        return "x" * options.reply if options.reply else payload

    for skill in options.skills:
        bid = {"cost": draws.uniform(0.05, 0.5), "duration": options.median or 0.01}
        if options.hard:
            median = draws.uniform(5, 15)
            bid["duration"] = {"kind": "lognormal", "median": median, "sigma": 1.5, "never": 0.5}
        if options.standing:
            bid |= {"standing": True, "rate": draws.uniform(1e-5, 1e-4) if options.rates else 0}
        agent.skill(skill, **bid)(work)
    return agent


async def main(options):
    async with AsyncExitStack() as stack:
        for url in os.environ["URLS"].split():
            await stack.enter_async_context(provider(url, options))
        gc.freeze()
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    run_own_loop(main(parser.parse_args()))
