"""The receiving end of a stream: chunks put in order, in bounded memory."""

from collections import deque

from hedgebid_broker.protocol.messages import STREAM_WINDOW, Ack, Chunks
from hedgebid_broker.protocol.payload import Payload

_BUFFER_BYTES = 8 << 20
_SMALLEST_WINDOW = 4
_ACK_BYTES = 32 << 10


class ChunkBuffer:
    """Takes chunks in any order and any number of times, and gives each out once, in order.

    It holds only chunks below the limit that it has told the provider, and that limit moves only
    as the reader takes chunks. So a slow reader slows the provider. A limit cannot be taken back,
    so large chunks beyond the buffer's size are also not acknowledged before there is room.
    """

    __slots__ = ("_acked", "_bytes", "_early", "_limit", "_window", "ready", "received", "total")

    def __init__(self) -> None:
        self.ready: deque[Payload] = deque()
        self.received = 0
        """Every chunk with a lower number has arrived."""
        self.total: int | None = None
        """The length of the stream, once it is known."""
        self._early: dict[int, Payload] = {}
        self._window = self._limit = STREAM_WINDOW
        self._acked = self._bytes = 0

    @property
    def is_whole(self) -> bool:
        """Whether every chunk has arrived."""
        return self.received == self.total

    @property
    def is_full(self) -> bool:
        """Whether the provider has sent all that it may."""
        return self.received == self._limit

    @property
    def wants_ack(self) -> bool:
        """Whether half a window or many bytes have arrived, or been read, since the last ack."""
        half, room = self._window // 2, self._room()
        news = min(self.received, room) - self._acked
        return news >= (1 if self._bytes >= _ACK_BYTES else half) or room - self._limit >= half

    def add(self, message: Chunks) -> bool:
        """Returns whether to ack now: for a gap, a repeat, the end, or half a window."""
        expected = message.first == self.received
        end = message.first + len(message.items)
        if message.last and self.total is None and end >= self.received:
            self.total = end
        stop = self._limit if self.total is None else min(self._limit, self.total)
        for number, item in enumerate(message.items, message.first):
            if number >= stop:
                break
            if number == self.received:
                self._append(item)
                if self._early:
                    self._early.pop(number, None)
            elif number > self.received:
                self._early[number] = item
        while self.received in self._early:
            self._append(self._early.pop(self.received))
        return not expected or self.is_whole or self.wants_ack

    def ack(self, task: str) -> Ack:
        """The ack to send now."""
        room = self._room()
        if self.is_whole or self.received <= room:
            self._acked, self._bytes = self.received, 0
        else:
            self._acked = max(self._acked, room)
        self._limit = max(self._limit, room)
        return Ack(task=task, received=self._acked, limit=self._limit)

    def _append(self, item: Payload) -> None:
        self.ready.append(item)
        self.received += 1
        self._bytes += len(item.data)
        if len(item.data) * self._window > _BUFFER_BYTES:
            self._window = max(_SMALLEST_WINDOW, _BUFFER_BYTES // len(item.data))

    def _room(self) -> int:
        return self.received - len(self.ready) + self._window
