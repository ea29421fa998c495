"""The short cut for small packets reads the same as paho, wherever the stream is cut."""

from hypothesis import given
from hypothesis import strategies as st

from hedgebid_broker.auth.access import echo
from hedgebid_broker.transport.mqtt.buffers import BufferedSocket
from tests.support.brokers import Nats
from tests.support.clients import Client


class Arrived:
    def __init__(self, data):
        self.recv = lambda size: data


def packet(topic, body):
    rest = len(topic).to_bytes(2) + topic + body
    size = [len(rest)] if len(rest) < 128 else [128 + len(rest) % 128, len(rest) // 128]
    return bytes([0x30, *size]) + rest


@given(st.binary(min_size=1, max_size=300), st.binary(max_size=300), st.integers(1, 700))
def test_only_a_whole_packet_is_taken(topic, body, cut):
    whole = packet(topic, body)
    stream = (whole + b"\xd0\x00")[:cut]
    buffered = BufferedSocket(Arrived(stream))
    buffered.fill()
    complete = cut >= len(whole)
    assert buffered.take_publish() == ((topic, body) if complete else None)
    assert buffered.take_publish() is None
    assert buffered.pending() == len(stream) - (len(whole) if complete else 0)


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
