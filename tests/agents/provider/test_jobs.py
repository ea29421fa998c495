"""What a handler says to the market through its job."""

import asyncio
import contextvars
import math
import time

import pytest

from hedgebid import BadRequest, Job
from hedgebid_agents.provider.pacing import ReportBacklog
from tests.agents.desk import cancel, payment, release
from tests.agents.provider.new_desk import attempt, queued, selling, standing_hire

HIRED = queued(), attempt(), payment()


async def test_the_lowest_charge_comes_with_the_result_and_is_repeated_until_it_shows(desk):
    async def handler(_, job: Job):
        for amount in (9, 0.1 + 0.2, 0.4):
            job.charge(amount)

    async with selling(desk, handler) as provider:
        assert await desk.exchange(*HIRED) == ["bid", "started", "result"]
        assert (desk.last("started").metered, desk.last("result").charge) == (True, 0.3)
        assert set(await desk.exchange(release(), wait=5)) == {"charge"}
        assert await desk.exchange(payment(amount=0.3), wait=100) == []
        assert provider.in_flight == 0


async def test_a_charge_is_sent_while_the_work_goes_on(desk):
    def handler(_, job: Job):
        job.charge(0.2)
        job.wait_cancelled(50)

    async with selling(desk, handler):
        assert await desk.exchange(*HIRED) == ["bid", "started", "charge"]


async def charges_when_cancelled(_, job: Job):
    try:
        await asyncio.sleep(50)
    finally:
        job.charge(0.1)


def charges_when_cancelled_in_a_thread(_, job: Job):
    job.wait_cancelled(50)
    job.charge(0.1)


@pytest.mark.parametrize("handler", [charges_when_cancelled, charges_when_cancelled_in_a_thread])
async def test_a_cancel_is_answered_once_with_the_charge(desk, handler):
    async with selling(desk, handler):
        await desk.exchange(*HIRED)
        kinds = await desk.exchange(cancel())
        assert kinds.count("stopped") == 1
        assert (desk.last("stopped").metered, desk.last("stopped").charge) == (False, 0.1)


async def test_work_that_is_slow_to_end_says_so_and_charges_later(desk):
    async def handler(_, job: Job):
        try:
            await asyncio.sleep(50)
        finally:
            await asyncio.sleep(1)
            job.charge(0)

    async with selling(desk, handler):
        await desk.exchange(*HIRED)
        await desk.exchange(cancel(), wait=0.2)
        assert desk.last("stopped").metered
        await desk.exchange(wait=0.9)
        assert (desk.last("stopped").metered, desk.last("stopped").charge) == (False, 0)


async def test_a_charge_that_the_market_will_not_show_is_given_up(desk):
    async with selling(desk, charges_when_cancelled) as provider:
        await desk.exchange(*HIRED)
        await desk.exchange(cancel())
        await desk.exchange(*[payment()] * 6)
        assert provider.in_flight == 0


@pytest.mark.parametrize(
    ("amount", "metered", "cause"),
    [
        (-1, None, "from 0"),
        (math.nan, None, "from 0"),
        ("1", None, "from 0"),
        (0, False, "metered"),
    ],
)
async def test_a_charge_that_cannot_be_made_raises(desk, amount, metered, cause):
    async with selling(desk, lambda _, job: job.charge(amount), metered=metered):
        await desk.exchange(*HIRED)
        assert cause in desk.last("failure").error


async def test_a_market_without_charges_gets_the_result_and_the_log_says_why(desk, caplog):
    desk.features = ()
    async with selling(desk, lambda _, job: job.charge(0)):
        assert await desk.exchange(*HIRED) == ["bid", "started", "result"]
        assert (desk.last("started").metered, desk.last("result").charge) == (False, None)
    assert "takes no charges" in caplog.text


async def test_a_bad_request_claims_no_payment(desk):
    async def handler(_):
        raise BadRequest("no such page")

    async with selling(desk, handler, standing=True) as provider:
        assert await desk.exchange(standing_hire()) == ["failure"]
        assert (desk.answers[0].bad_request, desk.answers[0].error) == (True, "no such page")
        assert await desk.exchange(release(), wait=100) == []
        assert provider.in_flight == 0


@pytest.mark.parametrize(("listens", "sent"), [(True, [*range(10), 999]), (False, [])])
async def test_reports_are_limited_and_the_last_always_goes(desk, listens, sent):
    def handler(_, job: Job):
        for done in range(1000):
            job.report(done)

    async with selling(desk, handler):
        assert (await desk.exchange(queued(), attempt(reports=listens)))[-1] == "result"
        assert [m.progress for m in desk.answers if m.kind == "report"] == sent


def test_reports_in_a_tight_loop_wake_the_event_loop_once():
    backlog = ReportBacklog()
    assert sum(backlog.add(done) for done in range(1000)) == 1
    assert backlog.take() == [*range(10), 999]
    assert backlog.add("more")


async def test_a_handler_that_blocks_the_loop_is_named_once_with_the_remedy(desk, caplog):
    async def handler(_):
        await asyncio.sleep(0)
        time.sleep(0.21)

    async with selling(desk, handler, standing=True, concurrency=2):
        await desk.exchange(standing_hire("c:1"), standing_hire("c:2"))
    [line] = [line for line in caplog.messages if "blocked the event loop" in line]
    assert "skill='s'" in line and "plain `def`" in line


async def test_a_hire_does_not_see_the_variables_of_the_one_before(desk):
    user = contextvars.ContextVar("user", default="nobody")

    async def handler(_):
        seen = user.get()
        user.set("somebody")
        await asyncio.sleep(0.05)
        return seen

    async with selling(desk, handler, standing=True):
        await desk.exchange(standing_hire("c:1"), standing_hire("c:2"), wait=0.2)
        assert [m.result.data for m in desk.answers if m.kind == "result"] == ["nobody"] * 2


async def test_after_a_reconnection_a_sign_of_life_goes_ahead_of_a_long_answer(desk):
    async def handler(_):
        return "x" * 20_000

    async with selling(desk, handler) as provider:
        await desk.exchange(queued(), attempt(max_result=1 << 20), payment())
        provider._session.on_connect()
        assert (await desk.exchange())[:3] == ["started", "hello", "result"]
