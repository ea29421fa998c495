"""Generators, streamed and joined."""

import asyncio
import itertools
import random
import threading
from collections.abc import AsyncIterator, Iterator

import pytest

from hedgebid import Job
from hedgebid_broker.protocol.messages import STREAM_WINDOW, Ack
from hedgebid_broker.protocol.payload import Payload
from tests.agents.desk import TASK, cancel, payment, text
from tests.agents.provider.new_desk import attempt, queued, selling

STREAM = queued(), attempt(stream=True), payment()


def async_generator(values):
    async def handler(_):
        for value in values:
            yield value

    return handler


def plain_generator(values):
    def handler(_):
        yield from values

    return handler


both_kinds = pytest.mark.parametrize("generator", [async_generator, plain_generator])


def chunks(desk):
    return {
        message.first + n: item.data
        for message in desk.answers
        if message.kind == "chunks"
        for n, item in enumerate(message.items)
    }


def ack(received, limit):
    return Ack(task=TASK, received=received, limit=limit)


@both_kinds
async def test_a_stream_begins_with_content_and_ends_once_it_has_arrived(desk, generator):
    async with selling(desk, generator(["", None, b"", "a", "b"])):
        assert "result" not in await desk.exchange(*STREAM)
        assert (chunks(desk), desk.last("chunks").last) == ({0: "a", 1: "b"}, True)
        assert await desk.exchange(ack(2, 300)) == ["result"]
        assert (desk.last("result").chunks, desk.last("result").result) == (2, text(""))


@both_kinds
@pytest.mark.parametrize(
    ("values", "whole"),
    [
        (["a", "", "é"], text("aé")),
        ([b"\xff", "a"], Payload.of_bytes(b"\xffa")),
        ([{"n": 1}, "two", None, 3], Payload(type="json", data='[{"n":1},"two",null,3]')),
        ([], text("")),
    ],
)
async def test_chunks_are_joined_for_a_consumer_that_does_not_stream(
    desk, generator, values, whole
):
    async with selling(desk, generator(values)):
        await desk.exchange(queued(), attempt())
        assert desk.last("result").result == whole


@both_kinds
@pytest.mark.parametrize(
    ("values", "stream", "cause"),
    [
        (itertools.repeat("x" * 99), False, "together over the market's limit"),
        (["x" * 1001], True, "a chunk is over the market's limit"),
        (["", ""], True, "without any content"),
        (["a", object()], True, "cannot be sent"),
        ([b"a", 1], False, "cannot be joined"),
    ],
)
async def test_chunks_that_cannot_be_delivered_are_a_failure(
    desk, generator, values, stream, cause
):
    async with selling(desk, generator(values)):
        await desk.exchange(queued(), attempt(stream=stream))
        assert cause in desk.last("failure").error


@both_kinds
async def test_an_endless_generator_goes_no_faster_than_its_reader(desk, generator):
    numbers = itertools.count()
    async with selling(desk, generator(numbers)):
        await desk.exchange(*STREAM)
        assert len(chunks(desk)) == STREAM_WINDOW
        await desk.exchange(ack(STREAM_WINDOW, STREAM_WINDOW + 10), ack(3, 5), wait=50)
        assert max(chunks(desk)) == STREAM_WINDOW + 9
        assert next(numbers) == STREAM_WINDOW + 11


async def test_a_generator_that_yields_only_empty_chunks_still_hears_its_cancel(desk):
    def values():
        desk.send(cancel())
        yield from itertools.repeat("")

    async with selling(desk, async_generator(values())) as provider:
        assert (await desk.exchange(*STREAM))[-1] == "stopped"
        assert provider.in_flight == 0


async def test_a_plain_generator_lives_and_is_closed_in_one_thread(desk):
    threads = []

    def handler(_, job: Job) -> Iterator[int]:
        try:
            while True:
                threads.append(threading.current_thread())
                yield 1
        finally:
            threads.append(threading.current_thread())
            job.charge(0.1)

    async with selling(desk, handler):
        await desk.exchange(*STREAM)
        await desk.exchange(cancel())
        assert desk.last("stopped").charge == 0.1
    [thread] = set(threads)
    thread.join(30)
    assert not thread.is_alive()


async def test_what_was_yielded_comes_before_the_failure(desk):
    async def handler(_) -> AsyncIterator[int]:
        for value in (1, 2, "three"):
            yield value

    async with selling(desk, handler):
        assert (await desk.exchange(*STREAM))[-1] == "failure"
        assert chunks(desk) == {0: "1", 1: "2"}
        assert "does not fit int" in desk.last("failure").error


async def ticking(_):
    for number in range(300):
        yield number
        await asyncio.sleep(0.5)


async def test_a_stream_that_nobody_acknowledges_is_given_up(desk):
    async with selling(desk, ticking) as provider:
        await desk.exchange(*STREAM, wait=200)
        assert provider.in_flight == 0


@pytest.mark.parametrize("seed", range(5))
async def test_a_stream_outlasts_its_deadline_and_survives_loss(desk, seed):
    rng, got, ended = random.Random(seed), {}, None
    async with selling(desk, ticking):
        desk.send(queued(), attempt(stream=True, deadline=1), payment())
        for _ in range(1000):
            if "result" in await desk.exchange(wait=0.3):
                ended = desk.last("result")
                break
            desk.answers = [message for message in desk.answers if rng.random() > 0.3]
            got |= chunks(desk)
            received = next(n for n in itertools.count() if n not in got)
            if desk.answers and rng.random() > 0.3:
                desk.send(ack(received, received + 8))
    assert ended.chunks == 300
    assert got == {number: str(number) for number in range(300)}
