"""Every message of a test market, with helpers to wait for them and assert on them."""

import asyncio
from collections.abc import Callable, Container, Iterator
from typing import Any

from hedgebid.testing.entries import Entry
from hedgebid.testing.patterns import Kind, Pattern

_LINES_IN_A_FAILURE = 150


class Transcript:
    """Messages in the order they were sent. `str()` gives a line for each.

    The helpers take a kind, then any of `sender`, `to`, `agent` (either end), `task`, `where` (a
    function of the message) and the message's own fields. A misspelt kind raises ValueError, and a
    misspelt field TypeError. An assertion that fails raises AssertionError, with the messages.

    `listing`, `listed` and `room` belong to no task. `str()` shows them and the helpers find them
    by their kind, but iteration, `len()` and a search with no kind leave them out.
    """

    def __init__(self, now: Callable[[], float], *, timeout: float) -> None:
        self._now = now
        self._timeout = timeout
        self._entries: list[Entry] = []
        self._counted = self._length = 0
        self._notes: list[tuple[int, str]] = []
        self._watchers: list[Callable[[Entry], None]] = []

    def find(self, kind: Kind = None, **filters: Any) -> list[Entry]:
        """Every match, with repeats and lost messages."""
        return self._matching(Pattern(kind, **filters))

    async def wait_for(
        self, kind: Kind = None, *, count: int = 1, timeout: float | None = None, **filters: Any
    ) -> Entry:
        """The first match, or the `count`th, even if it was sent before this call."""
        __tracebackhide__ = True
        if count < 1:
            raise ValueError(f"count is {count}: the first match is 1")
        pattern = Pattern(kind, **filters)
        timeout = self._timeout if timeout is None else timeout
        found: list[Entry] = []
        seen = 0
        news = asyncio.Event()
        watcher: Callable[[Entry], None] = lambda _: news.set()  # noqa: E731
        self._watchers.append(watcher)
        try:
            async with asyncio.timeout(timeout) as limit:
                while True:
                    found += filter(pattern.matches, self._entries[seen:])
                    seen = len(self._entries)
                    if len(found) >= count:
                        return found[count - 1]
                    news.clear()
                    await news.wait()
        except TimeoutError:
            if not limit.expired():
                raise
        finally:
            self._watchers.remove(watcher)
        raise self._failure(f"expected {count} of {pattern} in {timeout:g} s, saw {len(found)}")

    def assert_one(self, kind: Kind = None, **filters: Any) -> Entry:
        """The only match."""
        __tracebackhide__ = True
        pattern = Pattern(kind, **filters)
        found = self._matching(pattern)
        if len(found) != 1:
            raise self._failure(f"expected one {pattern}, saw {len(found)}")
        return found[0]

    def assert_none(self, kind: Kind = None, **filters: Any) -> None:
        """There is no match."""
        __tracebackhide__ = True
        pattern = Pattern(kind, **filters)
        if found := self._matching(pattern):
            raise self._failure(f"expected no {pattern}, saw one at {found[0].at:.3f} s")

    def assert_order(self, *steps: str) -> None:
        """Each step, written `KIND [from NAME] [to NAME]`, was sent after the one before."""
        __tracebackhide__ = True
        rest = iter(self._entries)
        for index, pattern in enumerate([Pattern.parse(step) for step in steps]):
            if not any(map(pattern.matches, rest)):
                after = f" after {steps[index - 1]}" if index else ""
                raise self._failure(f"expected {pattern}{after}, saw none")

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entry in self._entries if not entry._in_background)

    def __len__(self) -> int:
        uncounted = self._entries[self._counted :]
        self._length += sum(not entry._in_background for entry in uncounted)
        self._counted += len(uncounted)
        return self._length

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _add(self, topic: str, data: bytes) -> Entry:
        entry = Entry(self._now(), topic, data)
        self._entries.append(entry)
        for watcher in self._watchers:
            watcher(entry)
        return entry

    def _note(self, event: str) -> None:
        self._notes.append((len(self._entries), f"{self._now():10.3f}  !! {event}"))

    def _matching(self, pattern: Pattern) -> list[Entry]:
        return [entry for entry in self._entries if pattern.matches(entry)]

    def _lines(self, hidden: Container[Entry] = ()) -> list[str]:
        lines = [None if entry in hidden else entry.line() for entry in self._entries]
        for position, note in reversed(self._notes):
            lines.insert(position, note)
        return [line for line in lines if line]

    def _idle_polls(self) -> set[Entry]:
        """Each fetch that only learned again that its task was accepted, with that answer."""
        polls: set[Entry] = set()
        asked: dict[tuple[str, str | None], Entry] = {}
        for entry in self._entries:
            if entry.kind == "fetch" and not entry.faults:
                asked[entry.sender, entry.task] = entry
            elif (fetch := asked.pop((entry.to, entry.task), None)) and entry.kind == "accepted":
                polls.update(() if entry.faults else (fetch, entry))
        return polls

    def _excerpt(self) -> str:
        polls = self._idle_polls()
        lines = self._lines(polls)
        if polls:
            lines.append(f"(left out: {len(polls) // 2} fetches that were answered by accepted)")
        if (extra := len(lines) - _LINES_IN_A_FAILURE) > 0:
            half = _LINES_IN_A_FAILURE // 2
            lines[half:-half] = [f"... {extra} more lines: print(market.transcript) shows all ..."]
        return "\n".join(lines)

    def _failure(self, problem: str) -> AssertionError:
        return TranscriptMismatch(f"{problem}\n\n{self._excerpt()}")


class TranscriptMismatch(AssertionError):
    """Its text holds the transcript, so a report need not repeat that."""
