"""A provider against lost, doubled and reordered messages."""

import asyncio
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid import Provider
from hedgebid.testing.clock import virtual_time
from hedgebid_broker.protocol.messages import Refusal, RollCall
from tests.agents.desk import TASK, Desk, call, cancel, hire, payment, release


def ten_second_provider(**options):
    provider = Provider("p", concurrency=1, drain_timeout=options.pop("drain", 0), **options)
    work = SimpleNamespace(provider=provider, began=0, interrupted=0)

    @provider.skill("s", cost=0.25, duration=10)
    async def handler(payload):
        work.began += 1
        try:
            await asyncio.sleep(10)
        except asyncio.CancelledError:
            work.interrupted += 1
            raise
        return payload.upper()

    return work


@pytest.fixture
async def work(desk):
    work = ten_second_provider()
    async with work.provider:
        assert await desk.exchange() == ["hello"]
        yield work


async def test_a_hire_from_call_to_release_leaves_nothing_behind(desk, work):
    assert await desk.exchange(call()) == ["bid"]
    assert (desk.answers[0].cost, desk.answers[0].duration) == (0.25, 10)
    assert await desk.exchange(hire()) == ["started"]
    assert await desk.exchange(payment(), wait=10.1) == ["result"]
    assert desk.answers[0].result.data == "WORK"
    assert await desk.exchange(release(), wait=10_000) == []
    assert work.provider.in_flight == 0


async def test_a_bid_holds_capacity_until_it_loses(desk, work):
    assert await desk.exchange(call(), call(), call(task="c:2")) == ["bid", "bid", "pass"]
    assert desk.answers[2].busy
    assert await desk.exchange(release(), call(task="c:2")) == ["bid"]


async def test_a_cancel_during_bidding_frees_the_capacity(desk, work):
    assert await desk.exchange(call(), cancel(), call(task="c:2")) == ["bid", "stopped", "bid"]
    assert not desk.answers[1].started


async def test_an_unanswered_bid_backs_off_and_lapses_at_the_deadline(desk, work):
    assert await desk.exchange(call(deadline=20), wait=1000) == ["bid"] * 5
    assert work.provider.in_flight == 0
    assert await desk.exchange(hire()) == ["decline"]


@pytest.mark.parametrize("early", [cancel(), release()], ids=["cancel", "release"])
@pytest.mark.parametrize("has_bid", [True, False])
async def test_an_ending_that_overtakes_the_hire_is_remembered(desk, work, early, has_bid):
    await desk.exchange(*[call()] * has_bid, early)
    assert await desk.exchange(call(), hire()) == ["pass", "decline"]
    assert work.began == work.provider.in_flight == 0


async def test_a_repeated_hire_runs_once_even_after_the_task_is_over(desk, work):
    assert await desk.exchange(call(), hire(), hire()) == ["bid", "started", "started"]
    await desk.exchange(payment(), wait=11)
    assert await desk.exchange(release(), call(), hire()) == ["pass", "started"]
    assert work.began == 1


async def test_a_cancel_reaches_the_handler_and_the_payment_is_still_claimed(desk, work):
    await desk.exchange(call(), hire())
    assert await desk.exchange(cancel(), cancel()) == ["stopped", "stopped"]
    assert all(stopped.started for stopped in desk.answers)
    assert work.interrupted == 1
    assert set(await desk.exchange(wait=500)) == {"started"}
    assert await desk.exchange(payment(), wait=500) == []


async def test_a_void_cancel_ends_the_claim(desk, work):
    await desk.exchange(call(), hire())
    assert await desk.exchange(cancel(void=True), wait=500) == ["stopped"]


async def test_a_stray_release_does_not_stop_paid_work(desk, work):
    await desk.exchange(call(), hire(), payment())
    assert await desk.exchange(release(), wait=10.1) == ["result"]


async def test_a_silent_market_is_given_up_on_in_the_end(desk, work):
    assert set(await desk.exchange(call(), hire(), wait=4000)) == {"bid", "started", "result"}
    assert work.provider.in_flight == 0
    assert await desk.exchange(wait=4000) == []


@pytest.mark.parametrize(("called", "hired"), [(5, 100), (100, 5)])
async def test_work_stops_at_the_earlier_deadline_without_a_failure(desk, work, called, hired):
    messages = call(deadline=called), hire(deadline=hired), payment()
    assert await desk.exchange(*messages, wait=5.1) == ["bid", "started"]
    assert (work.interrupted, work.provider.in_flight) == (1, 0)


async def test_a_replaced_auctioneer_is_ignored(desk, work):
    await desk.exchange(call(epoch=2))
    assert await desk.exchange(hire(), cancel(), release(), call(task="c:2")) == []
    assert await desk.exchange(hire(epoch=3)) == ["started"]


async def test_a_roll_call_and_a_reconnection_repeat_what_is_unanswered(desk, work):
    await desk.exchange(call(), hire())
    assert await desk.exchange(RollCall()) == ["hello", "started"]
    desk.broker.stop()
    desk.broker.start()
    assert await desk.exchange() == ["hello", "started"]


@pytest.mark.parametrize(
    ("code", "held"), [("malformed", 0), ("too_large", 0), ("bad_duration", 1)]
)
async def test_a_refused_bid_frees_its_slot_unless_it_stands(desk, work, code, held):
    await desk.exchange(call(), Refusal(code=code, detail="no", task=TASK))
    assert work.provider.in_flight == held


@pytest.mark.parametrize("junk", [b"", b"\xff", b"[]", b'{"kind":"hire"}', b'{"v":2}', b"[" * 9999])
async def test_junk_disturbs_nothing(desk, work, junk):
    assert await desk.exchange(call(), junk, call(skill="other"), hire()) == ["bid", "started"]


async def test_it_starts_without_an_auctioneer_and_greets_until_one_answers(desk):
    desk.welcoming = False
    async with ten_second_provider().provider:
        assert len(await desk.exchange(wait=10)) > 3
        desk.welcoming = True
        assert await desk.exchange(wait=1000) == ["hello"]


async def test_draining_honours_an_open_bid_and_passes_on_new_calls(desk):
    provider = await ten_second_provider(drain=60).provider.__aenter__()
    await desk.exchange(call())
    leaving = asyncio.create_task(provider.__aexit__(None, None, None))
    assert await desk.exchange() == ["hello"]
    assert desk.answers[0].skills == ()
    messages = call(task="c:2"), hire(), payment()
    assert await desk.exchange(*messages, wait=10.1) == ["pass", "started", "result"]
    assert await desk.exchange(release()) == ["goodbye"]
    assert leaving.done()


async def test_draining_has_a_time_limit(desk):
    work = ten_second_provider(drain=3)
    async with work.provider:
        await desk.exchange(call(), hire(), payment())
        began = asyncio.get_running_loop().time()
    assert asyncio.get_running_loop().time() - began == pytest.approx(3)
    assert work.interrupted == 1


async def test_abort_is_silent_and_the_provider_can_start_again(desk):
    work = ten_second_provider()
    async with work.provider:
        await desk.exchange(call(), hire())
        work.provider.abort()
    assert await desk.exchange(wait=100) == []
    async with work.provider:
        assert await desk.exchange(call()) == ["hello", "bid"]


MESSAGES = [call(), hire(), cancel(), cancel(void=True), release(), payment(), RollCall()]


@given(st.lists(st.tuples(st.sampled_from(MESSAGES), st.sampled_from([0, 0.1, 11])), max_size=10))
def test_any_order_of_messages_runs_the_work_at_most_once_and_leaks_nothing(steps):
    async def play():
        with virtual_time():
            desk = Desk()
            await desk.open()
            work = ten_second_provider(transport=desk.broker.transport("p", "provider"))
            async with work.provider:
                heard = []
                for message, wait in steps:
                    heard += await desk.exchange(message, wait=wait)
                heard += await desk.exchange(wait=4000)
                assert work.began <= ("started" in heard)
                assert not ("started" in heard and "decline" in heard)
                assert heard.count("stopped") == sum(m.kind == "cancel" for m, _ in steps)
                assert work.provider.in_flight == 0
                assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)

    asyncio.run(play())
