"""A consumer in users' own threads, loops and processes, and the newer flags of `ask`."""

import json
import os
import pty
import subprocess
import sys

import pytest

from tests.support.processes import HEDGEBID, Processes

TERMS = ("--value", "1", "--deadline", "60", "--max-price", "0.1")
PROVIDER = """
import asyncio
from hedgebid import Provider

provider = Provider("own-1")

@provider.skill("own-echo", cost=0.01)
async def echo(payload: bytes) -> bytes:
    await asyncio.sleep(60 if payload == b"slow" else 0)
    return payload

@provider.skill("own-words", cost=0.01)
async def words(text: str):
    for word in text.split():
        if word == "boom":
            await asyncio.sleep(0.2)
            raise RuntimeError("it broke")
        yield word

provider.run()
"""
ELSEWHERE = """
import asyncio, multiprocessing
import hedgebid

terms = {"value": 1, "deadline": 60, "max_price": 0.1}
consumer = hedgebid.Consumer()

def shared():
    try:
        asyncio.run(consumer.outsource("own-echo", b"", **terms))
    except RuntimeError as error:
        print(error, flush=True)

async def reopened():
    async with consumer:
        print((await consumer.outsource("own-echo", b"child", **terms)).result, flush=True)

def worker():
    shared()
    asyncio.run(reopened())

async def main():
    async with consumer:
        task = await consumer.submit("own-echo", b"slow", **terms)
        await asyncio.to_thread(shared)
        child = multiprocessing.get_context("fork").Process(target=worker)
        child.start()
        await asyncio.to_thread(child.join)
        await asyncio.to_thread(task.cancel)
        print((await task.outcome()).status)

asyncio.run(main())
"""


@pytest.fixture(scope="module", autouse=True)
def provider(market_home):
    with Processes(market_home) as processes:
        yield processes.start(sys.executable, "-c", PROVIDER, on="stderr")


def test_another_loop_or_a_forked_worker_is_told_at_once_and_harms_nobody(live):
    done = subprocess.run(
        [sys.executable, "-c", ELSEWHERE], env=live.env, capture_output=True, text=True, timeout=100
    )
    thread, fork, child, parent = done.stdout.splitlines()
    assert "another event loop" in thread
    assert "after the fork" in fork
    assert (child, parent) == ("b'child'", "cancelled")
    assert "lost the broker" not in done.stderr


def test_a_stream_is_printed_and_a_broken_one_fails(live):
    *chunks, outcome = map(
        json.loads, live.ask("own-words", b"a b", "--stream", "--json").stdout.splitlines()
    )
    assert (chunks, outcome["status"]) == ([{"chunk": "a"}, {"chunk": "b"}], "completed")
    broken = live.ask("own-words", b"a boom", "--stream")
    assert (broken.returncode, broken.stdout) == (1, b"a")
    assert b"broke after 1 chunk" in broken.stderr


def test_a_detached_task_is_fetched_or_cancelled_by_another_process(live):
    task = live.ask("own-echo", b"\xff", "--detach").stdout.decode().strip()
    assert live.run("fetch", "own-echo", task).stdout == b"\xff"
    live.ask("own-echo", b"slow", "--detach", "--id", "own-slow", deadline=100)
    cancelled = live.run("fetch", "own-echo", "own-slow", "--cancel", "--json")
    assert (cancelled.returncode, json.loads(cancelled.stdout)["status"]) == (0, "cancelled")


def test_one_bad_line_costs_only_itself_and_a_terminal_gets_no_control_character(live):
    lines = "\x1b[2Jé\n" + "x" * (3 << 20) + "\nlast\x9b\n"
    ours, theirs = pty.openpty()
    done = subprocess.run(
        [*HEDGEBID, "ask", "own-echo", "--lines", *TERMS],
        input=lines.encode("utf-16"),
        stdout=theirs,
        stderr=subprocess.PIPE,
        env=live.env,
    )
    shown = os.read(ours, 1000).decode()
    os.close(ours)
    os.close(theirs)
    assert (done.returncode, shown.splitlines()) == (1, ["\\x1b[2Jé", "", "last\\x9b"])
    assert b"line 2: the line is over the market's limit" in done.stderr
