"""Finds the message that a broker hangs up on, so that repeating it does not cut all the others.

MQTT 3.1.1 has no other way to refuse a message that is too large, and RabbitMQ also hangs up on a
topic that the account may not write. Once connections end often, each message of a kind that has
not yet passed is sent alone, and confirmed, before any behind it.
"""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from hedgebid_broker.transport.mqtt.connection import MqttConnection

_OFTEN_SECONDS = 60
_STRIKES = 3
_BARRED_SECONDS = 10
_MOST_HELD = 100_000
_SMALL = 4 << 10  # No broker's limit is this low.
_ALIKE = 0.99  # Copies of a message differ by a few bytes.


class _SentPacket(NamedTuple):
    topic: str
    data: bytes
    retain: bool


class _Bar(NamedTuple):
    size: float
    until: float
    reason: str


class Obstacles:
    """`refuse` is told the topic, data and reason of each message that is not sent."""

    def __init__(self, account: str, refuse: Callable[[str, bytes, str], None]) -> None:
        self._account = account
        self._refuse = refuse
        self._cuts: deque[float] = deque(maxlen=_STRIKES)
        self._held: deque[_SentPacket] = deque()
        self._on_trial = False
        self._passed: set[str] = set()
        self._largest = _SMALL
        self._strikes: Counter[str] = Counter()
        self._bars: dict[str, _Bar] = {}
        self.wary = False
        """Whether messages must go through `send`."""

    @property
    def cut_often(self) -> bool:
        """Whether several connections have ended within a minute."""
        return len(self._cuts) == _STRIKES and self._cuts[-1] - self._cuts[0] < _OFTEN_SECONDS

    def note_cut(self) -> None:
        """The broker has ended a connection."""
        now = _now()
        self.wary = (
            self.wary or now - (self._cuts[-1] if self._cuts else -math.inf) < _OFTEN_SECONDS
        )
        self._cuts.append(now)
        self._held.clear()

    def send(self, connection: MqttConnection, topic: str, data: bytes, retain: bool) -> bool:
        """Send in order. False if the message was dropped, because too much is waiting."""
        if len(self._held) >= _MOST_HELD:
            return False
        self._held.append(_SentPacket(topic, data, retain))
        self._send_held(connection)
        return True

    def release(self, connection: MqttConnection) -> None:
        """Send all that is held, since the connection is about to close."""
        while self._held:
            connection.send(*self._held.popleft())

    def _send_held(self, connection: MqttConnection) -> None:
        while self._held and not self._on_trial:
            topic, data, _ = message = self._held.popleft()
            bar = self._bars.get(topic)
            if bar and len(data) >= bar.size and _now() < bar.until:
                asyncio.get_running_loop().call_soon(self._refuse, topic, data, bar.reason)
                continue
            connection.send(*message)
            if topic not in self._passed or len(data) > self._largest:
                self._try(connection, message)
        if not (self._held or self._on_trial) and _now() - self._cuts[-1] > _OFTEN_SECONDS:
            self.wary, self._largest = False, _SMALL
            for memory in (self._passed, self._strikes, self._bars):
                memory.clear()

    def _try(self, connection: MqttConnection, message: _SentPacket) -> None:
        def judge(answer: asyncio.Future[bytes | None]) -> None:
            self._on_trial = False
            if answer.result() is None:
                self._strike(message)
                return
            self._passed.add(message.topic)
            self._largest = max(self._largest, len(message.data))
            self._send_held(connection)

        self._on_trial = True
        connection.mark().add_done_callback(judge)

    def _strike(self, message: _SentPacket) -> None:
        topic, size = message.topic, len(message.data)
        self._strikes[topic] += 1
        if self._strikes[topic] < _STRIKES:
            return
        causes = []
        if size > self._largest:
            causes.append(
                "it is over the broker's limit on the size of a message: send less, or ask the "
                "operator to raise that limit or lower max_payload (`hedgebid doctor` says how)"
            )
        if topic not in self._passed:
            causes.append(
                f"{self._account} may not write there: ask the operator for the role or skill "
                "(`hedgebid accounts list`)"
            )
        reason = (
            f"the broker hangs up on a message of {size:,} bytes to {topic}. "
            f"{'Either' if len(causes) > 1 else 'It seems that'} {'; or '.join(causes)}"
        )
        least = size * _ALIKE if size > self._largest else 0
        self._bars[topic] = _Bar(least, _now() + _BARRED_SECONDS, reason)
        self._refuse(topic, message.data, reason)


def _now() -> float:
    return asyncio.get_running_loop().time()
