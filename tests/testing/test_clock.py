import asyncio
import threading
import time

import pytest

from hedgebid.testing.clock import skew, skewed_wall_clock, virtual_time


def now():
    return asyncio.get_running_loop().time()


async def test_years_pass_exactly():
    with virtual_time():
        await asyncio.sleep(3600)
        assert now() == 3600
        await asyncio.sleep(1e9)
        await asyncio.sleep(0.5)
        assert now() == 1e9 + 3600.5


async def test_the_shorter_of_a_sleep_and_its_time_out_wins():
    with virtual_time():
        async with asyncio.timeout(2):
            await asyncio.sleep(1)
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(1):
                await asyncio.sleep(2)
        assert now() == 2


async def test_timers_for_one_instant_run_in_the_order_they_were_set():
    woke = []
    with virtual_time():
        for n in range(20):
            asyncio.get_running_loop().call_later(1, woke.append, n)
        await asyncio.sleep(2)
    assert woke == list(range(20))


async def test_timers_keep_their_delay_when_virtual_time_starts_and_ends():
    loop = asyncio.get_running_loop()
    earlier = asyncio.Event()
    loop.call_later(500, earlier.set)
    with virtual_time():
        await earlier.wait()
        assert now() == pytest.approx(500, abs=30)
        later = loop.call_later(700, print)
    assert now() == pytest.approx(time.monotonic(), abs=30)
    assert later.when() - now() == pytest.approx(700, abs=30)
    later.cancel()


async def test_the_clock_holds_still_while_a_thread_works():
    with virtual_time():
        async with asyncio.timeout(0.001):
            await asyncio.to_thread(time.sleep, 0.3)
        assert now() == 0


async def test_a_thread_that_waits_for_an_event_lets_the_clock_move_until_it_is_set():
    cancel = threading.Event()

    def work():
        cancel.wait()
        time.sleep(0.2)

    with virtual_time(patience=200):
        asyncio.get_running_loop().call_later(3600, cancel.set)
        async with asyncio.timeout(3601):
            await asyncio.to_thread(work)
        assert now() == 3600


async def test_a_hung_thread_holds_the_clock_only_as_long_as_its_patience(caplog):
    stuck = threading.Lock()
    with stuck, virtual_time(patience=0.1):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.to_thread(stuck.acquire), 60)
        assert now() == 60
    assert "counts as hung" in caplog.text


async def test_a_skewed_task_reads_other_times_and_sleeps_as_long():
    async def agent():
        skew.set(300)
        await asyncio.sleep(10)
        return now(), time.time()

    with virtual_time(), skewed_wall_clock():
        monotonic, wall = await asyncio.create_task(agent())
        assert (monotonic, now()) == (310, 10)
        assert wall - time.time() == pytest.approx(300, abs=30)
