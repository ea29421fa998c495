"""Packets are read and written as the standard says, wherever the stream is cut."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid_broker.auth.access import echo
from hedgebid_broker.transport.mqtt.packets import PUBLISH, PacketReader, publish_header
from tests.support.brokers import Nats
from tests.support.clients import Client


@pytest.mark.parametrize(
    ("length", "spelled"),
    [
        (127, "7f"),
        (128, "8001"),
        (16_383, "ff7f"),
        (16_384, "808001"),
        (2_097_151, "ffff7f"),
        (2_097_152, "80808001"),
    ],
)
def test_lengths_are_spelled_as_in_the_standards_table(length, spelled):
    assert publish_header("t", length - 3, False).hex() == f"30{spelled}000174"


@given(
    st.lists(st.tuples(st.text(min_size=1), st.binary(max_size=300)), max_size=5),
    st.lists(st.integers(1, 200), min_size=1),
)
def test_packets_come_whole_however_the_stream_is_cut(messages, cuts):
    stream = b"".join(
        publish_header(t, len(body), False) + body + b"\xd0\0" for t, body in messages
    )
    reader, read = PacketReader(), []
    while stream:
        cuts.append(size := cuts.pop(0))
        read += reader.feed(stream[:size])
        stream = stream[size:]
    assert read[::2] == [(PUBLISH, topic.encode(), body) for topic, body in messages]
    assert read[1::2] == [(0xD0, b"", b"")] * len(messages)


async def test_messages_of_every_length_arrive_whole_and_in_order(tmp_path):
    topic = echo("consumer", "x")
    # Bodies of packet headers, around the sizes where the length takes another byte.
    bodies = [b"\x30" * size for size in (*range(200), *range(16_340, 16_380), 70_000, 0)]
    with Nats(tmp_path) as broker:
        async with Client(None, "consumer", [topic], url=broker.url_for("consumer")) as client:
            for body in bodies:
                client.publish(topic, body)
            await client.until(lambda: len(client.heard) == len(bodies))
    assert client.heard == [(topic, body) for body in bodies]
