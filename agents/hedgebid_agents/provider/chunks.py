"""What becomes of a generator's chunks: they are streamed, or joined into a whole result."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable

from pydantic_core import to_json

from hedgebid_agents.provider.job import JobFailed
from hedgebid_agents.timing import Repeater
from hedgebid_broker.protocol.messages import STREAM_WINDOW, Ack, Chunks
from hedgebid_broker.protocol.payload import Payload, max_message_size

# More would only queue in the connection, ahead of the messages of other tasks.
_UNACKNOWLEDGED_BYTES = 4 << 20
_MESSAGE_BYTES = 64 << 10
_ENVELOPE_BYTES = 512
_RESEND_SECONDS = 0.25
_RESEND_BYTES = 256 << 10
_SLOW_BYTES_A_SECOND = 512 << 10
# A reader acknowledges at least this often, and at once when it finds a gap.
_ACK_SECONDS = 2.5


def is_empty(chunk: Payload) -> bool:
    """Whether it is "", b"" or None, which must not win a race against real content."""
    return not chunk.data or (chunk.type == "json" and chunk.data == "null")


class JoinedChunks:
    """For a consumer that does not stream: text and bytes are joined, and other values listed."""

    def __init__(self, max_result: int) -> None:
        self._max_result = max_result
        self._chunks: list[Payload] = []
        self._size = 0

    async def put(self, chunk: Payload) -> None:
        """Raises JobFailed as soon as the whole is over the limit."""
        self._size += chunk.size
        if self._size > self._max_result:
            raise JobFailed(
                f"the chunks are together over the market's limit of {self._max_result:,} bytes: "
                "read them as a stream"
            )
        if chunk.data:
            self._chunks.append(chunk)

    def whole(self, if_empty: Payload) -> Payload:
        """Raises JobFailed for bytes among JSON values."""
        chunks = self._chunks
        # A None among text is a chunk without content, and among other values it is a value.
        if all(chunk.type != "json" or is_empty(chunk) for chunk in chunks):
            chunks = [chunk for chunk in chunks if not is_empty(chunk)]
        types = {chunk.type for chunk in chunks}
        if not chunks:
            return if_empty
        if types == {"text"}:
            return Payload(type="text", data="".join(chunk.data for chunk in chunks))
        if "json" not in types:
            return Payload.of_bytes(b"".join(chunk.to_bytes() for chunk in chunks))
        if "bytes" in types:
            raise JobFailed(
                "the handler yielded both bytes and JSON values, which cannot be joined"
            )
        values = (c.data if c.type == "json" else to_json(c.data).decode() for c in chunks)
        return Payload(type="json", data=f"[{','.join(values)}]")


class ChunkSender:
    """Sends one hire's stream within the consumer's limit, and resends what it has not got.

    Chunks `received` to `count` are kept. Those from `sent` on go out at the loop's next turn,
    together. A late ack proves no loss, since the link may just be slow. So only the oldest chunks
    are repeated, and the larger they are, the later.
    """

    def __init__(self, task: str, max_result: int, send: Callable[[Chunks], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._task = task
        self._max_result = max_result
        self._send = send
        self._kept: deque[tuple[Payload, int]] = deque()
        self._kept_bytes = 0
        self.count = 0
        self.last_heard = self._loop.time()
        self._sent = self._received = self._sent_at_tick = 0
        self._limit = STREAM_WINDOW
        self._ended = False
        self._resent_from: int | None = None
        self._flushing: asyncio.Handle | None = None
        self._acknowledged = asyncio.Event()
        self._repeater = Repeater()

    async def put(self, chunk: Payload) -> None:
        """Wait for room, and send. Raises JobFailed for a chunk that is over the limit."""
        if not self.count and is_empty(chunk):
            return
        weight = len(chunk.__pydantic_serializer__.to_json(chunk)) + 1
        too_long = weight + _ENVELOPE_BYTES > max_message_size(self._max_result)
        if too_long or (weight > self._max_result and chunk.size > self._max_result):
            raise JobFailed(
                f"a chunk is over the market's limit of {self._max_result:,} bytes: "
                "yield smaller ones"
            )
        while self.count >= self._limit or self._kept_bytes >= _UNACKNOWLEDGED_BYTES:
            await self._next_ack()
        self._kept.append((chunk, weight))
        self._kept_bytes += weight
        self.count += 1
        if self.count == 1:
            self.flush()
        elif self._flushing is None:
            self._flushing = self._loop.call_soon(self.flush)

    async def finish(self) -> None:
        """End the stream, and wait until all of it has arrived. Raises JobFailed if it is empty."""
        if not self.count:
            raise JobFailed("the stream ended without any content")
        self._ended = True
        self.flush()
        while self._received < self.count:
            await self._next_ack()

    def flush(self) -> None:
        """Send what has not been sent."""
        if self._flushing is not None:
            self._flushing.cancel()
            self._flushing = None
        if self._sent < self.count or self._ended:
            if self._sent == self._received or self._ended:
                self._await_progress()
            first, self._sent = self._sent, self.count
            self._transmit(first, self.count)

    def on_ack(self, ack: Ack) -> None:
        self.last_heard = self._loop.time()
        widened, self._limit = ack.limit > self._limit, max(self._limit, ack.limit)
        if ack.received < self._received:
            return
        progressed = ack.received > self._received
        while self._received < min(ack.received, self._sent):
            self._kept_bytes -= self._kept.popleft()[1]
            self._received += 1
        if self._received == self._sent:
            self._repeater.stop()
        elif progressed:
            self._await_progress()
        # Once only for each gap, since the reader answers a repeat with another such ack.
        is_gap = not (progressed or widened) and self._resent_from != self._received
        if is_gap and self._kept_bytes <= _MESSAGE_BYTES:
            self._resent_from = self._received
            self._resend()
        self._acknowledged.set()

    def close(self) -> None:
        self._repeater.stop()
        if self._flushing is not None:
            self._flushing.cancel()
        self._kept.clear()
        self._received = self._sent = self.count

    async def _next_ack(self) -> None:
        self._acknowledged.clear()
        await self._acknowledged.wait()

    def _await_progress(self) -> None:
        oldest = self._kept[0][1] if self._kept else 0
        wait = _RESEND_SECONDS + oldest / _SLOW_BYTES_A_SECOND
        self._repeater.start(self._tick, wait, max(2, 4 * wait))

    def _tick(self) -> None:
        paused, self._sent_at_tick = self._sent == self._sent_at_tick, self._sent
        if paused or self._ended or self._kept_bytes > _MESSAGE_BYTES or not self._is_heard:
            self._resend()

    @property
    def _is_heard(self) -> bool:
        """Whether the reader is there to report a gap, and has none open."""
        is_recent = self._loop.time() - self.last_heard < _ACK_SECONDS
        return is_recent and self._received not in (0, self._resent_from)

    def _resend(self) -> None:
        end, size = self._received, 0
        while end < self._sent and size < _RESEND_BYTES:
            size += self._kept[end - self._received][1]
            end += 1
        if size:
            self._transmit(self._received, end)

    def _transmit(self, first: int, end: int) -> None:
        room = min(self._max_result, _MESSAGE_BYTES)
        items: list[Payload] = []
        size = 0
        kept = itertools.islice(self._kept, first - self._received, end - self._received)
        for chunk, weight in list(kept):
            if items and size + weight > room:
                self._send(Chunks(task=self._task, first=first, items=tuple(items)))
                first, items, size = first + len(items), [], 0
            items.append(chunk)
            size += weight
        last = self._ended and end == self.count
        self._send(Chunks(task=self._task, first=first, items=tuple(items), last=last))
