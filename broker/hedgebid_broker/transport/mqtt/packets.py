"""The few MQTT 3.1.1 packets of a session at QoS 0, after its handshake.

paho spends three system calls and several objects on each packet, which made it the largest cost
of a task. `benchmarks/mqtt.py` measures the difference.
"""

import functools
from collections.abc import Sequence

CONNACK, PUBLISH, SUBACK, UNSUBACK, PINGRESP = 0x20, 0x30, 0x90, 0xB0, 0xD0
RETAIN = 0x01
REFUSED_FILTER = 0x80
PING = b"\xc0\x00"
DISCONNECT = b"\xe0\x00"


def publish_header(topic: str, size: int, retain: bool) -> bytes:
    """What goes before a message of this size."""
    name = _topic(topic)
    return _start(PUBLISH | retain, len(name) + size) + name


def subscribe(number: int, filters: Sequence[str]) -> bytes:
    """Sessions are clean, so QoS 1 would redeliver nothing, and NATS would tie it to Raft."""
    body = number.to_bytes(2) + b"".join(_text(each) + b"\0" for each in filters)
    return _start(0x82, len(body)) + body


def unsubscribe(number: int, topic_filter: str) -> bytes:
    body = number.to_bytes(2) + _text(topic_filter)
    return _start(0xA2, len(body)) + body


class PacketReader:
    """Splits a stream of bytes into packets, wherever it was cut."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._missing = 0

    def feed(self, data: bytes) -> list[tuple[int, bytes, bytes]]:
        """Each packet that ends in `data`: its first byte, its topic if any, and the rest.

        Raises ValueError for bytes that are not MQTT.
        """
        if self._pieces:
            # Joined only once it is whole, or a long packet would be copied at every read.
            self._pieces.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return []
            data, self._pieces = b"".join(self._pieces), []
        packets = []
        start, size = 0, len(data)
        while start < size:
            kind, at, length, shift = data[start], start + 1, 0, 0
            if kind & 0xFE not in _EXPECTED:
                raise ValueError("the broker's answer is not MQTT 3.1.1")
            while at < size and data[at] > 127:
                length, shift, at = length | (data[at] & 127) << shift, shift + 7, at + 1
                if shift > 21:
                    raise ValueError("the broker sent a packet with an impossible length")
            end = at + 1 + (length | data[at] << shift) if at < size else size + 1
            if end > size:
                self._pieces, self._missing = [data[start:]], end - size
                break
            at += 1
            if kind & 0xFE != PUBLISH:
                packets.append((kind, b"", data[at:end]))
            elif end - at < 2 or (body := at + 2 + (data[at] << 8 | data[at + 1])) > end:
                raise ValueError("the broker sent a message without a topic")
            else:
                packets.append((PUBLISH, data[at + 2 : body], data[body:end]))
            start = end
        return packets


_EXPECTED = frozenset((CONNACK, PUBLISH, SUBACK, UNSUBACK, PINGRESP))


def _start(kind: int, length: int) -> bytes:
    if length < 128:
        return bytes((kind, length))
    if length < 1 << 14:
        return bytes((kind, length & 127 | 128, length >> 7))
    if length < 1 << 21:
        return bytes((kind, length & 127 | 128, length >> 7 & 127 | 128, length >> 14))
    digits = [length >> shift & 127 | 128 for shift in (0, 7, 14)]
    return bytes((kind, *digits, length >> 21))


def _text(words: str) -> bytes:
    encoded = words.encode()
    return len(encoded).to_bytes(2) + encoded


_topic = functools.lru_cache(4096)(_text)
