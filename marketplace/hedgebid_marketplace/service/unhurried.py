"""Holds back messages that nobody waits for, so that they never stand in front of a hire or result.

Each would wake the broker and an agent. Sent together a moment later, they share that cost.
"""

import asyncio

from hedgebid_broker.protocol.messages import Message
from hedgebid_marketplace.service.outbox import Outbox

_HOLD_FOR = 0.02  # far less than any agent waits before it repeats itself
# Bounds how long sending them keeps a due hire waiting. The HTTP front also submits no more than
# this many of an account's tasks ahead of their `accepted`.
_MOST_TASKS = 16


class UnhurriedMessages:
    """A task's messages reach each receiver in order. If not `holds`, all leave at once."""

    def __init__(self, outbox: Outbox, *, holds: bool) -> None:
        self._outbox = outbox
        self._holds = holds
        self._loop = asyncio.get_running_loop()
        self._held: dict[str, dict[str, list[Message]]] = {}  # by task and topic
        self._timer: asyncio.TimerHandle | None = None

    def send_soon(self, task: str, topic: str, message: Message) -> None:
        if not self._holds:
            self._outbox.publish(topic, message)
            return
        self._held.setdefault(task, {}).setdefault(topic, []).append(message)
        if len(self._held) >= _MOST_TASKS:
            self.flush()
        elif self._timer is None:
            self._timer = self._loop.call_later(_HOLD_FOR, self.flush)

    def send_now(self, task: str, topic: str, message: Message, due: float | None) -> None:
        if held := self._held.get(task):
            for earlier in held.pop(topic, ()):
                self._outbox.publish(topic, earlier)
        self._outbox.publish(topic, message, due)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        held, self._held, self._timer = self._held, {}, None
        for by_topic in held.values():
            for topic, messages in by_topic.items():
                for message in messages:
                    self._outbox.publish(topic, message)
