"""Recordings of the real auctioneer and agents, made in virtual time."""

import asyncio
import io
import json
import random

from hedgebid.testing import Entry, Market
from hedgebid.tools.recording.cases import cases_in
from hedgebid.tools.recording.files import Format, read
from hedgebid.tools.recording.replay import judge

PINNED = {"duration": {"kind": "deterministic", "time": 20, "never": 0.2}}
SETTINGS = {"skills": {"ocr": {"providers": {"a": PINNED, "b": PINNED}}}}
TERMS = {"value": 10, "deadline": 60, "max_price": 1}


def recording_of(market, *, payloads=False, jitter=0.0):
    """What an observer would see. Faults on the way up strike before the broker."""
    passed = []
    for entry in market.transcript:
        if not entry.topic.startswith("hedgebid/up/"):
            if "not sent: no link" not in entry.faults:
                passed.append((entry.at, entry))
        elif "lost: no link" in entry.faults or not (entry.arrivals or entry.faults):
            passed.append((entry.at, entry))
        else:
            passed += [(at, entry) for _, at in entry.arrivals]
    passed.sort(key=lambda each: each[0])
    chance, last_of, seen = random.Random(market.seed), {}, []
    for at, entry in passed:
        # Each sender's messages stay in order, and different senders' may cross.
        at = max(at + chance.uniform(0, jitter), last_of.get(entry.sender, 0))
        last_of[entry.sender] = at
        seen.append(Entry(at, entry.topic, entry.data))
    seen.sort(key=lambda entry: entry.at)
    stored = Format(payloads)
    return [json.loads(line) for line in (stored.header(), *map(stored.line, seen))]


def text_of(lines):
    return "".join(json.dumps(line) + "\n" for line in lines).encode()


def findings_of(lines, tolerance=0.5, **options):
    cases = cases_in(read(io.BytesIO(text_of(lines)), "recording"))
    return [judge(case, tolerance, **options) for case in cases]


def lines_of(lines, kind):
    return [line for line in lines if line.get("message", {}).get("kind") == kind]


async def backup(**options):
    """`a` hangs, so `b` is hired at 20 s and wins. A second task follows."""
    async with Market(settings=SETTINGS) as market:
        await market.provider("a", "ocr", cost=0.1, hang=True)
        await market.provider("b", "ocr", cost=0.2, duration=19, result="secret result")
        await market.provider("c", "ocr", cost=0.99, duration=5000)
        for _ in range(2):
            assert (await market.outsource("ocr", "secret page", **TERMS)).winner == "b"
        await market.settle()
        return recording_of(market, **options)


async def crowded(seed, *, jitter=0.02):
    """More tasks at once than the auctioneer opens, or than its providers have places for."""
    chance = random.Random(seed)
    async with Market(seed=seed, settings={"learn": False}) as market:

        async def join(name):
            work = {"declares": 0.2, "duration": lambda _: chance.uniform(0.05, 0.3)}
            await market.provider(name, "ocr", cost=0.1, concurrency=2, **work)

        for name in "abcd":
            await join(name)
        await market.consumer()
        market.faults.delay(seconds=(0.001, 0.03))
        submitted = [
            market.submit(
                "ocr",
                "page",
                value=20,
                deadline=chance.choice([0.02, 4]),
                max_price=1,
                mechanism="single",
                withdraw_after=chance.choice([*[None] * 9, 0.03]),
            )
            for _ in range(120)
        ]
        await asyncio.sleep(0.02)
        market.cut_off("a", seconds=0.01)
        await asyncio.sleep(1)
        await join("e")
        await asyncio.gather(*submitted, return_exceptions=True)
        await market.settle()
        return recording_of(market, jitter=jitter)


async def rough(seed, *, restarts=False, jitter=0.02, payloads=False):
    """Eight tasks with backups, failures, checks, withdrawals, lost links and a bad network."""
    chance = random.Random(seed)
    async with Market(seed=seed) as market:
        for name in "abcd":
            await market.provider(
                name,
                "ocr",
                cost=chance.uniform(0.01, 0.3),
                declares={"kind": "lognormal", "median": 1, "sigma": 0.7, "never": 0.1},
                duration=lambda _: chance.lognormvariate(0, 1),
                fail=lambda _: chance.random() < 0.2,
                hang=lambda _: chance.random() < 0.1,
                concurrency=chance.choice([1, 2, 16]),
                confirm=chance.random() > 0.1,
            )
        await market.consumer()
        market.faults.delay(seconds=(0.001, 0.03))
        market.faults.drop(probability=chance.choice([0, 0.05, 0.2]))
        market.faults.double(after=(0, 1), probability=0.1)
        tasks = [
            market.submit(
                "ocr",
                "page",
                value=20,
                deadline=chance.uniform(1, 12),
                max_price=1,
                after=chance.uniform(0, 10),
                withdraw_after=chance.choice([None, None, None, chance.uniform(0, 2)]),
                check=chance.choice([None, lambda _: chance.random() < 0.6]),
            )
            for _ in range(8)
        ]
        for _ in range(3):
            await asyncio.sleep(chance.uniform(0, 4))
            market.cut_off(chance.choice("abcd"), seconds=chance.uniform(0.1, 3))
            if restarts:
                await asyncio.sleep(chance.uniform(0, 1))
                await market.crash("auctioneer")
                await asyncio.sleep(chance.uniform(0, 2))
                await market.restart("auctioneer")
        await asyncio.gather(*tasks, return_exceptions=True)
        await market.settle()
        return recording_of(market, jitter=jitter, payloads=payloads)
