"""Only a running hire holds a place, whatever happens to the messages."""

import asyncio
import contextlib
import random
import threading
from collections import Counter

import pytest

from hedgebid import Job
from hedgebid_agents.lending import lend_place
from hedgebid_broker.protocol.messages import RollCall
from tests.agents.desk import cancel, payment, release, text
from tests.agents.provider.new_desk import attempt, queued, selling, standing_hire


async def slow(payload):
    await asyncio.sleep(10)
    return payload


async def occupy(desk, task="c:0", **fields):
    kinds = await desk.exchange(queued(task), attempt(1, task, **fields), payment(task=task))
    assert kinds[:2] == ["bid", "started"]


async def test_a_full_provider_bids_declines_as_busy_and_says_when_it_has_room(desk):
    async with selling(desk, slow):
        await occupy(desk)
        assert await desk.exchange(queued(), attempt(), wait=0.2) == ["bid", "decline"]
        assert desk.last("bid").places == 1
        assert (desk.last("decline").cause, desk.last("decline").attempt) == ("busy", 1)
        assert await desk.exchange(cancel(task="c:0")) == ["stopped", "room"]
        assert (desk.last("room").places, desk.last("room").seconds) == (1, None)
        assert await desk.exchange(attempt(1), attempt(2)) == ["decline", "started"]


async def test_a_hire_gets_the_place_of_a_cancel_just_behind_it(desk):
    async with selling(desk, slow):
        await occupy(desk)
        assert await desk.exchange(queued(), attempt(), attempt()) == ["bid"]
        assert await desk.exchange(cancel(task="c:0")) == ["stopped", "started"]


async def test_a_cancel_rules_out_a_hire_that_waits_and_any_that_is_on_its_way(desk):
    async with selling(desk, slow) as provider:
        await occupy(desk)
        assert await desk.exchange(queued(), attempt(), cancel()) == ["bid", "stopped"]
        assert not desk.last("stopped").started
        assert await desk.exchange(cancel(task="c:0"), attempt(2)) == ["stopped", "decline"]
        assert provider.in_flight == 0


async def test_a_released_bid_is_idle_and_can_still_be_hired_or_called(desk):
    async with selling(desk, slow, cost=lambda call: random.random()) as provider:
        await desk.exchange(queued())
        cost = desk.last("bid").cost
        assert await desk.exchange(release(), wait=50) == []
        assert provider.in_flight == 0
        assert await desk.exchange(queued(), release()) == ["bid"]
        assert desk.last("bid").cost == cost
        assert await desk.exchange(attempt()) == ["started"]


async def test_a_task_that_was_worked_on_is_not_paid_for_again(desk):
    async with selling(desk, slow):
        await desk.exchange(queued(), attempt(), payment(), wait=10.1)
        assert await desk.exchange(release(), attempt(1), attempt(2)) == ["started", "decline"]
        assert desk.last("decline").cause == "lapsed"


async def test_thousands_of_open_bids_are_hardly_repeated(desk):
    async with selling(desk, slow) as provider:
        await desk.exchange(*(queued(f"c:{n}") for n in range(2000)))
        assert provider.in_flight == 2000
        assert len(await desk.exchange(RollCall(), wait=101)) < 200
        assert provider.in_flight == 0


async def test_draining_does_not_serve_the_markets_queue(desk):
    loop = asyncio.get_running_loop()
    async with selling(desk, slow, drain=60):
        await occupy(desk)
        await desk.exchange(*(queued(f"c:{n}") for n in range(1, 50)))
        loop.call_later(1, desk.send, attempt())
        loop.call_later(10.1, desk.send, release(task="c:0"))
    assert loop.time() < 11
    assert await desk.exchange() == ["hello", "decline", "result", "goodbye"]
    assert desk.last("decline").cause == "lapsed"


async def test_stepping_back_declines_at_once_and_ends_by_itself(desk):
    async with selling(desk, slow) as provider:
        await asyncio.to_thread(provider.step_back, 5)
        provider.step_back(1)
        assert await desk.exchange(queued(), attempt()) == ["room", "bid", "decline"]
        assert (desk.last("room").places, desk.last("room").seconds) == (0, pytest.approx(5))
        await desk.exchange(wait=5)
        assert desk.last("room").places == 1
        assert await desk.exchange(attempt(2)) == ["started"]


async def test_a_thread_that_will_not_end_keeps_its_place_even_after_a_restart(desk):
    unstick, threads = threading.Event(), []

    def handler(_):
        threads.append(threading.current_thread())
        unstick.wait()

    async with selling(desk, handler) as provider:
        await occupy(desk)
        assert await desk.exchange(cancel(task="c:0"), wait=0.2) == ["stopped", "room"]
        assert desk.last("room").places == 0
    async with provider:
        await desk.exchange(queued(), attempt(), wait=0.2)
        assert desk.last("decline").cause == "busy"
        unstick.set()
        threads[0].join(30)
        await desk.exchange()
        assert desk.last("room").places == 1


@pytest.mark.parametrize("patience", [None, 2], ids=["waits", "times-out"])
async def test_a_lent_place_serves_a_child_and_comes_back_ahead_of_new_hires(desk, patience):
    steps = []

    async def handler(payload):
        if payload == "parent":
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience), lend_place():
                    await asyncio.sleep(1)
        steps.append((payload, round(asyncio.get_running_loop().time())))
        await asyncio.sleep(5)

    async with selling(desk, handler):
        await occupy(desk, payload=text("parent"))
        assert desk.last("room").places == 2
        await occupy(desk, "c:1", payload=text("child"))
        await desk.exchange(wait=4.95)
        assert desk.last("room").places == 1
        await desk.exchange(queued("c:2"), attempt(1, "c:2"), wait=1)
        assert desk.last("decline").cause == "busy"
    assert steps == [("child", 0), ("parent", 5)]


async def test_a_parent_that_is_cancelled_while_it_lends_leaves_the_count_right(desk):
    async def handler(payload):
        async with lend_place() if payload == "parent" else contextlib.nullcontext():
            await asyncio.sleep(10)

    async with selling(desk, handler) as provider:
        await occupy(desk, payload=text("parent"))
        await occupy(desk, "c:1")
        await desk.exchange(cancel(task="c:0"), cancel(task="c:1"), wait=1)
        assert (desk.last("room").places, provider.in_flight) == (1, 0)
        await occupy(desk, "c:2")
        await desk.exchange(queued("c:3"), attempt(1, "c:3"), wait=0.2)
        assert desk.last("decline").cause == "busy"


@pytest.mark.parametrize("standing", [False, True])
@pytest.mark.parametrize("seed", range(25))
async def test_any_order_of_messages_keeps_the_limit_and_leaks_nothing(desk, seed, standing):
    rng, running, began, most = random.Random(seed), set(), Counter(), 0

    async def handler(label: str, job: Job):
        nonlocal most
        began[job.task, int(label)] += 1
        for _ in range(2):
            running.add(job.task)
            most = max(most, len(running))
            try:
                await asyncio.sleep(rng.choice([0, 0.05, 3]))
            finally:
                running.discard(job.task)
                job.charge(rng.random())
            if rng.random() < 0.5:
                async with lend_place():
                    await asyncio.sleep(rng.choice([0, 1]))

    def any_message():
        task, number = f"c:{rng.randrange(8)}", rng.randint(1, 3)
        label = text(str(number))
        hired = standing_hire(task, number, payload=label)
        if not standing:
            hired = attempt(number, task, payload=label)
        others = [payment(task=task), release(task=task), RollCall()]
        stop = cancel(task=task, void=rng.random() < 0.3)
        return rng.choice([queued(task)] * 3 + [hired] * 6 + others + [stop])

    async with selling(desk, handler, concurrency=2, standing=standing) as provider:
        declined = set()
        await desk.exchange(queued("c:0"), attempt(1, "c:0", payload=text("1")))
        for _ in range(80):
            await desk.exchange(any_message(), wait=rng.choice([0.001, 0.001, 0.2, 2]))
            declined |= {(m.task, m.attempt) for m in desk.answers if m.kind == "decline"}
        assert began and most <= 2
        assert not declined & began.keys()
        assert max(Counter(task for task, _ in began.elements()).values()) == 1
        await desk.exchange(wait=3800)
        assert provider.in_flight == 0
        assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)
        await occupy(desk, "c:a", payload=text("1"))
        await occupy(desk, "c:b", payload=text("1"))
