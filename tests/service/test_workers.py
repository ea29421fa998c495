"""Which thread a small commit runs in."""

import asyncio
import threading
from types import SimpleNamespace

import pytest

from hedgebid_marketplace.service import workers as module


@pytest.fixture
async def workers():
    made = module.Workers(None)
    yield made
    made.close()


async def test_small_commits_leave_the_loop_while_the_disk_is_slow(workers, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def commit(seconds):
        clock.now += seconds
        return threading.current_thread() is threading.main_thread()

    async def on_loop(seconds, times):
        return [await workers.briefly_in_store(commit, seconds) for _ in range(times)]

    assert await on_loop(0.0005, 3) == [False, True, True]
    assert await on_loop(0.05, 3) == [True, False, False]
    assert (await on_loop(0.0005, 60))[-1]


async def test_a_small_commit_does_not_overtake_the_stores_thread(workers):
    order, gate = [], threading.Event()
    await workers.briefly_in_store(order.append, "warm")
    first = workers.in_store(lambda: (gate.wait(), order.append("first")))
    asyncio.get_running_loop().call_soon(gate.set)
    await workers.briefly_in_store(order.append, "second")
    await first
    assert order == ["warm", "first", "second"]


async def test_a_run_of_other_calls_does_not_keep_a_small_commit_waiting(workers):
    order, gate = [], threading.Event()
    await workers.briefly_in_store(int)

    async def sweep():
        await workers.in_store(gate.wait)
        for number in range(20):
            await workers.in_store(order.append, number)

    sweeping = asyncio.create_task(sweep())
    await asyncio.sleep(0)
    asyncio.get_running_loop().call_soon(gate.set)
    await workers.briefly_in_store(order.append, "commit")
    await sweeping
    assert order.index("commit") <= 2
