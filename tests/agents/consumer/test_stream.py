"""The reading end of a stream."""

import asyncio
import gc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid import StreamFailed
from hedgebid_agents.consumer.chunks import ChunkBuffer
from hedgebid_broker.protocol.messages import STREAM_WINDOW, Accepted, Chunks
from tests.agents.desk import outcome, text

TERMS = {"value": 10, "deadline": 100, "max_price": 1, "task_id": "t"}
WON = Accepted(task="t", winner="p", max_spend=0.5)


def chunks(first, count=1, last=False):
    items = tuple(text(str(number)) for number in range(first, first + count))
    return Chunks(task="t", first=first, items=items, last=last)


@pytest.fixture
async def stream(new_desk):
    async with new_desk.consumer.stream("s", "work", returns=int, **TERMS) as stream:
        await new_desk.exchange()
        yield stream


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 6))), st.permutations(range(20)))
def test_chunks_come_once_and_in_order_whatever_is_repeated_or_reordered(extra, order):
    buffer, read = ChunkBuffer(), []
    for first, count in [*extra, *((number, 1) for number in order), *extra]:
        count = min(count, 20 - first)
        buffer.add(chunks(first, count, last=first + count == 20))
        while buffer.ready:
            read.append(int(buffer.ready.popleft().data))
        assert buffer.is_whole <= (len(read) == 20)
    assert (read, buffer.is_whole) == (list(range(20)), True)


def test_nothing_beyond_the_limit_is_kept_and_large_chunks_narrow_it():
    buffer = ChunkBuffer()
    buffer.add(chunks(0, 1000))
    buffer.add(chunks(5000, 10))
    assert (len(buffer.ready), buffer.ack("t").limit) == (STREAM_WINDOW, STREAM_WINDOW)
    buffer.ready.clear()
    assert buffer.ack("t").limit == 2 * STREAM_WINDOW
    buffer.add(
        Chunks(task="t", first=STREAM_WINDOW, items=(text("x" * (1 << 20)),) * STREAM_WINDOW)
    )
    buffer.ready.clear()
    assert buffer.ack("t").limit == 2 * STREAM_WINDOW + 8


async def test_a_gap_a_repeat_and_the_end_are_acknowledged_and_little_else(new_desk, stream):
    assert await new_desk.exchange(WON, chunks(0), chunks(1)) == []
    assert await new_desk.exchange(chunks(3), chunks(0), chunks(2), chunks(4, last=True))
    assert [ack.received for ack in new_desk.answers] == [2, 2, 5]
    assert [chunk async for chunk in stream] == [0, 1, 2, 3, 4]
    assert await new_desk.exchange(outcome(result=None, chunks=5)) == []
    assert ((await stream.outcome()).chunks, stream.winner, stream.max_spend) == (5, "p", 0.5)


async def test_a_slow_reader_makes_room_as_it_reads(new_desk, stream):
    await new_desk.exchange(WON, chunks(0, STREAM_WINDOW), wait=0.2)
    assert new_desk.answers[-1].limit == STREAM_WINDOW
    await anext(stream)
    await new_desk.exchange()
    assert new_desk.answers[-1].limit == STREAM_WINDOW + 1


async def test_the_first_chunk_waits_for_the_name_of_its_winner(new_desk, stream):
    reading = asyncio.ensure_future(anext(stream))
    assert await new_desk.exchange(chunks(0)) == ["fetch"]
    assert not reading.done()
    await new_desk.exchange(WON)
    assert (reading.result(), stream.winner) == (0, "p")


@pytest.mark.parametrize(
    "ending",
    [
        outcome(status="failed", reason="stream_broken", result=None),
        outcome(result=None, chunks=4),
        outcome(result=text("9")),
    ],
)
async def test_a_short_stream_never_ends_quietly(new_desk, stream, ending):
    await new_desk.exchange(WON, chunks(0, 2), chunks(3, last=True), ending)
    assert [await anext(stream), await anext(stream)] == [0, 1]
    with pytest.raises(StreamFailed, match="broke after 2 chunks") as raised:
        await anext(stream)
    assert raised.value.outcome.status == ending.status


async def test_a_lost_end_is_made_good_by_the_outcome(new_desk, stream):
    await new_desk.exchange(WON, chunks(0, 2), outcome(result=None, chunks=2))
    assert [chunk async for chunk in stream] == [0, 1]


async def test_a_whole_result_is_one_chunk(new_desk, stream):
    await new_desk.exchange(outcome(result=text("7")))
    assert ([chunk async for chunk in stream], stream.winner) == ([7], "p")


async def test_a_chunk_of_the_wrong_type_is_an_error_and_cancels(new_desk, stream):
    await new_desk.exchange(WON, Chunks(task="t", first=0, items=(text("many"),)))
    with pytest.raises(ValueError, match="a chunk of task t does not fit int"):
        await anext(stream)
    assert await new_desk.exchange() == ["withdraw"]


@pytest.mark.parametrize("how", ["break", "drop"])
async def test_a_reader_that_leaves_cancels(new_desk, how):
    stream = await new_desk.consumer.stream("s", "work", **TERMS).__aenter__()
    await new_desk.exchange()
    new_desk.send(WON, chunks(0))
    if how == "break":
        async for _ in stream:
            break
    else:
        await anext(stream)
        del stream
        gc.collect()
    assert await new_desk.exchange() == ["withdraw"]
