"""What POST /tasks adds to a task, beside a `Consumer` on the same market.

    python -m benchmarks.gateway [TASKS]

One provider answers at once. The ways of asking take turns, one task at a time.
"""

import asyncio
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import httpx

from hedgebid import Consumer, Provider
from hedgebid_broker.auth.accounts import Accounts
from tests.support.processes import Processes

TERMS = {"value": 10, "deadline": 10, "max_price": 1}


async def echo(payload):
    return payload


async def main(processes, count):
    accounts = Accounts(processes.market)
    selling = accounts.enrol("mirror", "provider").password
    buying = accounts.enrol("shop", "consumer").password
    up = processes.up()
    broker, url = up.wait_for(r"mqtt://\S+")[0], up.wait_for(r"http://[^/]+")[0]
    provider = Provider("mirror", url=broker, password=selling)
    provider.skill("echo", cost=0.1, duration=0.01)(echo)
    async with (
        provider,
        Consumer("shop", url=broker, password=buying) as consumer,
        httpx.AsyncClient(auth=("shop", buying), trust_env=False) as client,
    ):

        async def direct():
            return (await consumer.outsource("echo", "text", **TERMS)).result

        async def posted():
            task = {"skill": "echo", "payload": "text"} | TERMS
            return (await client.post(f"{url}/tasks", json=task)).json()["result"]

        times = defaultdict(list)
        for name, ask in [("Consumer", direct), ("POST /tasks", posted)] * count:
            began = time.perf_counter()
            assert await ask() == "text"
            times[name].append(1000 * (time.perf_counter() - began))
    base = statistics.median(times["Consumer"])
    print("             median ms  p95 ms  x Consumer")
    for name, taken in times.items():
        median, p95 = statistics.median(taken), statistics.quantiles(taken, n=20)[-1]
        print(f"{name:12} {median:9.1f} {p95:7.1f} {median / base:11.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        asyncio.run(main(processes, int(sys.argv[1]) if len(sys.argv) > 1 else 300))
