"""What users' handlers and prices may do without harming the provider."""

import asyncio
import functools
import logging
import math
import signal
import sys
import threading
from contextlib import asynccontextmanager

import pytest
from pydantic import BaseModel

from hedgebid import Job, JobFailed, Provider
from tests.agents.desk import call, cancel, hire, payment, text


class Page(BaseModel):
    number: int


@asynccontextmanager
async def serving(desk, handler, *, cost=0.1, duration=None, concurrency=4):
    provider = Provider("p", concurrency=concurrency, drain_timeout=0)
    provider.skill("s", cost=cost, duration=duration)(handler)
    async with provider:
        await desk.exchange()
        yield provider


async def echo(payload):
    return payload


async def answer_of(desk, handler, **fields):
    async with serving(desk, handler):
        await desk.exchange(call(), hire(**fields), payment())
        return desk.answers[-1]


def interrupts_itself():
    async def handler(_):
        raise asyncio.CancelledError

    return handler


def raises(error):
    def handler(_):
        raise error

    return handler


def wrongly_typed(_) -> int:
    return "words"


@pytest.mark.parametrize(
    ("handler", "error"),
    [
        (raises(KeyError("page")), "KeyError: 'page'"),
        (raises(JobFailed("no ink")), "no ink"),
        (raises(ValueError("\udc80" * 5000)), "ValueError: ???"),
        (raises(StopIteration()), "StopIteration"),
        (lambda _: sys.exit(3), "sys.exit(3)"),
        (interrupts_itself(), "interrupted"),
        (lambda _: "x" * 1001, "1,001 bytes, over the market's limit of 1,000"),
        (lambda _: object(), "cannot be sent"),
        (lambda _: [math.nan], "NaN"),
        (wrongly_typed, "does not fit int"),
    ],
)
async def test_a_handler_that_goes_wrong_is_a_failure_with_its_cause(desk, handler, error, caplog):
    caplog.set_level("CRITICAL", "hedgebid")  # xdist cannot carry a surrogate in a traceback
    assert error in (await answer_of(desk, handler)).error


@pytest.mark.parametrize(
    "handler", [echo, functools.partial(echo), lambda payload: echo(payload), str.lower, str]
)
async def test_any_callable_is_a_handler(desk, handler):
    assert (await answer_of(desk, handler)).result == text("work")


async def test_a_payload_of_the_wrong_type_is_declined_without_its_content(desk):
    def handler(page: Page): ...

    declined = await answer_of(desk, handler, payload=text('{"number": "secret"}'))
    assert "does not fit Page: number" in declined.reason
    assert "secret" not in declined.reason


async def test_a_handler_learns_about_its_hire(desk):
    async def handler(_, job: Job):
        await asyncio.sleep(30)
        return [job.task, job.payment, round(job.time_left), job.description, job.cancelled]

    async with serving(desk, handler):
        await desk.exchange(call(description="A4"), hire(), payment(), wait=30.1)
        assert desk.answers[-1].result.data == '["c:1",0.5,70,"A4",false]'


async def test_a_blocking_handler_sees_its_cancel(desk):
    seen = threading.Event()

    def handler(_, job):
        if job.wait_cancelled(60) and job.cancelled:
            seen.set()

    async with serving(desk, handler):
        await desk.exchange(call(), hire())
        assert await desk.exchange(cancel()) == ["stopped"]
        assert seen.wait(30)


async def test_a_stuck_thread_keeps_its_slot_and_stalls_nothing_else(desk):
    unstick = threading.Event()
    async with serving(desk, lambda _: unstick.wait(60), concurrency=2) as provider:
        await desk.exchange(call(), hire(), payment())
        assert await desk.exchange(cancel()) == ["stopped"]
        assert await desk.exchange(call(task="c:2"), call(task="c:3")) == ["bid", "pass"]
    assert provider.in_flight == 1
    unstick.set()
    for thread in threading.enumerate():
        if thread.name == "hedgebid-worker":
            thread.join(30)
    assert provider.in_flight == 0


async def test_price_and_duration_can_depend_on_the_call(desk):
    async def duration(call):
        return {"kind": "exponential", "rate": call.payload_size}

    async with serving(desk, echo, cost=lambda call: call.payload_size / 100, duration=duration):
        await desk.exchange(call(payload_size=30))
        assert (desk.answers[0].cost, desk.answers[0].duration["rate"]) == (0.3, 30)


async def hangs(_):
    await asyncio.Event().wait()


@pytest.mark.parametrize(
    "cost", [lambda _: None, lambda _: math.nan, lambda _: -1, lambda _: 1 / 0, hangs]
)
async def test_no_usable_price_is_a_pass_that_holds_nothing(desk, cost):
    async with serving(desk, echo, cost=cost) as provider:
        assert await desk.exchange(call(), wait=3) == ["pass"]
        assert not desk.answers[0].busy
        assert provider.in_flight == 0


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, "cheap", True, 10**400])
def test_bad_numbers_are_refused_when_declared(bad):
    with pytest.raises(ValueError, match="cost must be"):
        Provider("p").skill("s", cost=bad)(echo)
    with pytest.raises(ValueError, match="duration must be"):
        Provider("p").skill("s", cost=1, duration=bad)(echo)


def test_bad_handlers_are_refused_when_declared():
    def untyped(lock: threading.Thread): ...

    def add(a: int, b: int): ...

    register = Provider("p").skill("s", cost=1)
    for handler, cause in [
        (lambda: 1, "must take the payload"),
        (lambda a, b, c: 1, "must take the payload"),
        (add, "several values in one"),
        (untyped, "Thread cannot be sent"),
    ]:
        with pytest.raises(TypeError, match=cause):
            register(handler)
    register(echo)
    with pytest.raises(ValueError, match="already has"):
        register(echo)


async def test_embedding_leaves_the_hosts_tasks_signals_and_logging_alone(desk):
    def host():
        signals = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
        return signals, logging.root.handlers[:], logging.getLogger("hedgebid").handlers[:]

    bystander = asyncio.create_task(hangs(None))
    before, tasks = host(), asyncio.all_tasks()
    async with serving(desk, hangs):
        await desk.exchange(call(), hire())
        assert host() == before
    assert asyncio.all_tasks() == tasks
    assert bystander.cancel()
