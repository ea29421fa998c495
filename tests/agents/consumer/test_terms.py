"""The newer terms, detached tasks, and waits that are given up."""

import asyncio

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid import Consumer, NoMarket, Refused
from hedgebid_agents.consumer.terms import late_copy, make_request
from hedgebid_broker.protocol.messages import Accepted, Progress, Refusal, decode, encode
from tests.agents.desk import outcome, text

TERMS = {"value": 10, "deadline": 100, "max_price": 1, "task_id": "t"}
ACCEPTED = Accepted(task="t")


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"delay_cost": 1}, "delay_cost"),
        ({"value_curve": [[1, 0.5]]}, "value_curve"),
        ({"mechanism": "posted"}, "posted"),
        ({"only": []}, "only"),
        ({"exclude": "ann"}, "exclude"),
        ({"requires": {"region": "eu"}}, "requires"),
        ({"detach": True}, "detach"),
        ({"value": None}, "give a value"),
        ({"deadline": None}, "give a deadline"),
    ],
)
async def test_a_term_that_an_older_market_would_ignore_is_refused(desk, terms, named):
    async with Consumer() as consumer:
        await desk.exchange()
        with pytest.raises(Refused, match=named):
            await consumer.submit("s", "work", **TERMS | terms)
        with pytest.raises(Refused, match="stream"):
            await anext(consumer.stream("s", "work", **TERMS))
        assert await desk.exchange() == []


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"value_curve": [[1, 0.5], [2, 0.6]]}, r"point 2, \[2, 0.6\], rises"),
        ({"delay_cost": -1}, "delay_cost"),
        ({"fallback": {"valeu": 1}}, "valeu"),
        ({"detach": True, "check": bool}, "nobody is there to give a verdict"),
    ],
)
async def test_a_bad_term_is_named(new_desk, terms, cause):
    with pytest.raises(ValueError, match=cause):
        await new_desk.consumer.submit("s", "work", **TERMS | terms)


@given(
    st.lists(st.floats(0.01, 20), min_size=1, max_size=4, unique=True).map(sorted),
    st.lists(st.floats(0, 1), min_size=4, max_size=4).map(lambda s: sorted(s, reverse=True)),
    st.floats(0.5, 25),
    st.floats(0.001, 25),
)
def test_a_late_copy_gives_each_moment_the_value_that_it_had(times, shares, late, after):
    def share(submit, at):
        return np.interp(at, *zip((0, 1), *submit.value_curve, strict=True))

    curve = list(zip(times, shares, strict=False))
    first = make_request("s", "", None, TERMS | {"value_curve": curve}).submit
    copy = decode(encode(late_copy(first, late)))
    assert share(copy, after) == pytest.approx(share(first, late + after), abs=1e-6)


def test_a_late_copy_has_lost_the_cost_of_its_delay():
    first = make_request("s", "", None, TERMS | {"delay_cost": 2}).submit
    assert [late_copy(first, late).value for late in (1.5, 6)] == [7, 0]


async def test_a_default_deadline_is_learned_from_the_market(new_desk):
    asking = asyncio.create_task(new_desk.consumer.outsource("s", "work", task_id="t"))
    await new_desk.exchange()
    await new_desk.exchange(Accepted(task="t", deadline=500), wait=505)
    assert not asking.done()
    with pytest.raises(NoMarket):
        await asyncio.wait_for(asking, 10)


async def test_a_wait_that_is_given_up_leaves_and_a_cancel_cancels(new_desk):
    consumer = new_desk.consumer
    asking = asyncio.create_task(consumer.outsource("s", "work", **TERMS))
    await new_desk.exchange()
    asking.cancel()
    await new_desk.exchange()
    assert new_desk.answers[0].leave
    assert await new_desk.exchange(Accepted(task="t", left=True), wait=5) == []
    assert consumer.in_flight == 0
    (await consumer.submit("s", "work", **TERMS)).cancel()
    await new_desk.exchange()
    assert not new_desk.answers[-1].leave


@pytest.mark.parametrize("quitter", [0, 1])
async def test_of_two_readers_in_one_process_only_the_last_withdraws(new_desk, quitter):
    readers = [
        asyncio.create_task(new_desk.consumer.outsource("s", "work", **TERMS)) for _ in range(2)
    ]
    await new_desk.exchange()
    readers.pop(quitter).cancel()
    assert await new_desk.exchange(ACCEPTED) == []
    readers.pop().cancel()
    assert await new_desk.exchange() == ["withdraw"]


async def test_a_detached_task_is_returned_once_stored_and_never_withdrawn(new_desk):
    async with Consumer(transport=new_desk.broker.transport("c", "consumer")) as consumer:
        submitting = asyncio.create_task(
            consumer.submit("s", "work", detach=True, returns=int, **TERMS)
        )
        await new_desk.exchange(wait=1)
        assert not submitting.done()
        assert new_desk.answers[-1].check_timeout is None
        await new_desk.exchange(ACCEPTED)
        assert submitting.result().id == "t"
        assert "withdraw" not in await new_desk.exchange(wait=200)
    assert await new_desk.exchange() == []


async def test_fetch_converts_and_giving_it_up_says_nothing(new_desk):
    consumer = new_desk.consumer
    fetches = [asyncio.create_task(consumer.fetch("s", "t", kind)) for kind in (int, bytes, None)]
    await new_desk.exchange()
    fetches.pop().cancel()
    assert await new_desk.exchange(ACCEPTED) == []
    await new_desk.exchange(outcome(result=text("42")))
    assert [fetch.result().result for fetch in fetches] == [42, b"42"]


@pytest.mark.parametrize("method", ["fetch", "cancel"])
async def test_an_unknown_task_is_refused(new_desk, method):
    asking = asyncio.create_task(getattr(new_desk.consumer, method)("s", "t"))
    await new_desk.exchange()
    await new_desk.exchange(Refusal(code="unknown_task", detail="no such task", task="t"))
    assert asking.exception().code == "unknown_task"


async def test_events_that_nobody_reads_do_not_pile_up(new_desk):
    task = await new_desk.consumer.submit("s", "work", **TERMS)
    reports = (
        Progress(task="t", sequence=n, event="reported", at=0, progress=n) for n in range(1500)
    )
    await new_desk.exchange(*reports, outcome())
    assert [event.progress async for event in task.events()] == list(range(500, 1500))


async def test_a_loop_that_was_blocked_past_the_deadline_still_gets_its_outcome(new_desk):
    task = await new_desk.consumer.submit("s", "work", **TERMS)
    await new_desk.exchange(ACCEPTED)
    asyncio.get_running_loop().time.__self__.now += 1000
    assert set(await new_desk.exchange(wait=3)) == {"fetch"}
    await new_desk.exchange(outcome())
    assert (await task.outcome()).result == "done"
