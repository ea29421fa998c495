"""Has the release write the files in fixtures/, which a checkout with no history tests against.

python -m tests.compat.write_fixtures
"""

import asyncio
import os
import random
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

from tests.compat.markets import released_market
from tests.compat.release import FIXTURES, installed, released

PINNED = {"duration": {"kind": "deterministic", "time": 20, "never": 0.2}}
SETTINGS = {"require_deposits": True, "skills": {"ocr": {"providers": {"a": PINNED, "b": PINNED}}}}
TERMS = {"value": 10, "deadline": 60, "max_price": 1}


async def leave_store(path):
    open_store = partial(released("hedgebid_marketplace.store").Store, f"sqlite:///{path}")
    async with released_market(open_store, settings=SETTINGS) as market:
        market.deposit("consumer", 100)
        await market.provider("a", "ocr", cost=0.1, hang=True)
        await market.provider("b", "ocr", cost=0.2, duration=19, result="text")
        market.faults.drop("check", task="checking")
        market.faults.drop("hire", task="unconfirmed")
        market.faults.drop("call", task="bidding")
        starts = {
            "finished": 0,
            "checking": 10.5,
            "running": 45,
            "unconfirmed": 49,
            "bidding": 49.9,
        }
        for name, after in starts.items():
            check = {"check": str.isalpha} if name == "checking" else {}
            market.submit("ocr", name, task_id=name, after=after, **TERMS, **check)
        await asyncio.sleep(50)


async def record():
    """Backups, failures, checks, withdrawals, and tasks that wait for a busy provider."""
    chance = random.Random(1)
    async with released_market(seed=1) as market:
        for name in "abc":
            await market.provider(
                name,
                "ocr",
                cost=chance.uniform(0.01, 0.3),
                declares={"kind": "lognormal", "median": 1, "sigma": 0.7, "never": 0.1},
                duration=lambda _: chance.lognormvariate(0, 1),
                fail=lambda _: chance.random() < 0.2,
                concurrency=1 if name == "a" else 2,
            )
        tasks = [
            market.submit(
                "ocr",
                "page",
                value=20,
                deadline=chance.uniform(1, 8),
                max_price=1,
                after=chance.uniform(0, 4),
                withdraw_after=0.2 if number == 4 else None,
                check=(lambda _: chance.random() < 0.6) if number % 3 == 0 else None,
            )
            for number in range(9)
        ]
        await asyncio.gather(*tasks)
        await market.settle()
    stored = released("hedgebid.recording.files").Format(payloads=False)
    return stored.header() + "".join(map(stored.line, market.transcript))


def main():
    with (FIXTURES / "surface.txt").open("w") as file:
        command = [sys.executable, Path(__file__).with_name("surface.py")]
        subprocess.run(command, env=os.environ | installed(), stdout=file, check=True)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(leave_store(f"{folder}/market.db"))
        with closing(sqlite3.connect(f"{folder}/market.db")) as database:
            (FIXTURES / "store.sql").write_text("\n".join(database.iterdump()) + "\n")
    (FIXTURES / "recording.jsonl").write_text(asyncio.run(record()))


if __name__ == "__main__":
    main()
