"""An observer's connection, which prints and records what passes."""

import asyncio
import queue
import threading
from collections.abc import Callable, Sequence
from typing import TextIO

from cachetools import LRUCache

from hedgebid.testing.entries import Entry
from hedgebid.testing.patterns import Pattern
from hedgebid.tools.recording.files import Format, Gap
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol import topics
from hedgebid_broker.transport import Transport

_MOST_UNPRINTED = 10_000
_MOST_TASKS = 50_000


class Selection:
    """Which messages to print. Raises ValueError for an unknown kind."""

    def __init__(
        self, kinds: Sequence[str], agent: str | None, task: str | None, skill: str | None
    ) -> None:
        wanted: Sequence[str | None] = kinds or (None,)
        self._patterns = [Pattern(kind, agent=agent, task=task) for kind in wanted]
        self._skill = skill and topics.check_id(skill, "the skill")
        self._tasks_of_skill: LRUCache[str, bool] = LRUCache(_MOST_TASKS)

    def matches(self, entry: Entry) -> bool:
        if self._skill and not self._is_of_skill(entry):
            return False
        return any(each.matches(entry) or each.covers_background(entry) for each in self._patterns)

    def _is_of_skill(self, entry: Entry) -> bool:
        if entry.task is None:
            return self._skill in (entry.skill, *getattr(entry.message, "skills", ()))
        # Some messages, such as accepted, name only their task.
        if entry.skill:
            self._tasks_of_skill[entry.task] = entry.skill == self._skill
        return bool(self._tasks_of_skill.get(entry.task))


class Screen:
    """Prints from a thread, so that a paused terminal or pager cannot hold up the recording."""

    def __init__(self, stream: TextIO, on_closed: Callable[[], object]) -> None:
        self._stream = stream
        self._on_closed = on_closed
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._skipped = 0
        self._thread = threading.Thread(target=self._print, name="screen", daemon=True)
        self._thread.start()

    def show(self, line: str) -> None:
        if self._lines.qsize() >= _MOST_UNPRINTED:
            self._skipped += 1
            return
        self._own_up()
        self._lines.put(line)

    def close(self) -> None:
        self._own_up()
        self._lines.put(None)
        self._thread.join(2)

    def _own_up(self) -> None:
        if self._skipped:
            self._lines.put(f"!! {self._skipped} lines were not printed: the output is too slow")
            self._skipped = 0

    def _print(self) -> None:
        encoding = self._stream.encoding or "utf-8"
        try:
            # Past Python's buffer, whose lock a blocked thread would hold while the process exits.
            with open(self._stream.fileno(), "wb", closefd=False) as raw:
                for line in iter(self._lines.get, None):
                    raw.write(f"{line}\n".encode(encoding, "backslashreplace"))
                    if self._lines.empty():
                        raw.flush()
        except OSError:
            self._on_closed()


class Watcher:
    """Implements `Listener`. Times count from when it is connected."""

    def __init__(
        self,
        *,
        payloads: bool = False,
        record: TextIO | None = None,
        show: Callable[[str], None] | None = None,
        selection: Selection | None = None,
    ) -> None:
        self.messages = 0
        self.stopped = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._origin = self._loop.time()
        self._format = Format(payloads)
        self._record = record
        self._show = show
        self._selection = selection
        self._connected_before = False
        self._flush_due = False
        self._failure: OSError | None = None

    async def run(self, transport: Transport, on_ready: Callable[[], object]) -> None:
        """Watch until `stopped` is set. Raises HedgebidError."""
        self._write(self._format.header())
        try:
            await transport.open(self, filters=[topics.EVERYTHING])
            on_ready()
            await self.stopped.wait()
        finally:
            await transport.close()
            self._flush()
        if self._failure:
            raise HedgebidError(
                f"the recording cannot be written ({self._failure.strerror}): "
                "what it holds so far can be replayed"
            )

    def on_connect(self) -> None:
        if self._connected_before:
            self._note_gap("found the broker again")
        elif not self.messages:
            self._origin = self._loop.time()
        self._connected_before = True

    def on_disconnect(self) -> None:
        self._note_gap("lost the broker: messages may be missing")

    def on_message(self, topic: str, data: bytes) -> None:
        entry = Entry(self._loop.time() - self._origin, topic, data)
        self.messages += 1
        if self._record:
            self._write(self._format.line(entry))
        if self._show and (self._selection is None or self._selection.matches(entry)):
            self._show(entry.line(payloads=self._format.payloads))

    def _note_gap(self, news: str) -> None:
        gap = Gap(self._loop.time() - self._origin)
        self._write(self._format.line(gap))
        if self._show:
            self._show(f"{gap.at:10.3f}  !! {news}")

    def _write(self, line: str) -> None:
        if self._record is None:
            return
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)
        try:
            self._record.write(line)
        except OSError as error:
            self._fail(error)

    def _flush(self) -> None:
        self._flush_due = False
        try:
            if self._record and not self._record.closed:
                self._record.flush()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self._failure, self._record = error, None
        self.stopped.set()
