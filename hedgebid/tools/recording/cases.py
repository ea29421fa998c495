"""Sorting a recording's lines by task, holding only the tasks that are still under way."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hedgebid.testing.entries import Entry
from hedgebid.tools.recording.files import Gap
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_marketplace.service.runner import PROBE

# How long after its receipt a task's messages are still gathered.
_LINGER = 30.0
# A goodbye may reach the recorder before a submission and the auctioneer after it.
_PRESENCE_LEAD = 1.0


class NumberedEntry(NamedTuple):
    """A message, with its line in the recording."""

    number: int
    entry: Entry


@dataclass
class Case:
    """One task's lines, with the hellos, goodbyes, listings and roll calls of its time."""

    key: str
    since: float
    """From when the recorder has seen everything."""
    lines: list[NumberedEntry] = field(default_factory=list)
    skill: str = ""
    taken: bool = False
    """The auctioneer did more than refuse it."""
    receipt_at: float | None = None
    until: float = 0
    """When the auctioneer of its skill was last heard. A later decision cannot be missed."""


def cases_in(items: Iterable[tuple[int, Entry | Gap]]) -> Iterator[Case]:
    """Each task that the auctioneer took, once no more of its lines can follow."""
    cases: dict[str, Case] = {}
    closed: set[str] = set()
    ripening: deque[Case] = deque()
    presence: deque[NumberedEntry] = deque()
    last_heard: dict[str, float] = {}
    since = 0.0

    def close(which: Iterable[Case]) -> Iterator[Case]:
        for case in list(which):
            del cases[case.key]
            case.until = last_heard.get(case.skill, 0)
            if case.taken:
                closed.add(case.key)
                yield case

    for number, entry in items:
        if isinstance(entry, Gap):
            yield from close(cases.values())
            ripening.clear()
            since = entry.at
            continue
        while ripening and (ripening[0].receipt_at or 0) + _LINGER < entry.at:
            yield from close([ripening.popleft()])
        while presence and presence[0].entry.at + _PRESENCE_LEAD < entry.at:
            presence.popleft()
        message, line = entry.message, NumberedEntry(number, entry)
        if isinstance(message, m.Inquiry | m.InquiryAnswer):
            continue
        if isinstance(message, m.Hello | m.Goodbye | m.Listing) or entry.topic == topics.MARKET:
            if isinstance(message, m.Goodbye):
                presence.append(line)
            for case in cases.values():
                case.lines.append(line)
            continue
        if (key := _key_of(entry)) is None:
            continue
        from_auctioneer = not entry.topic.startswith("hedgebid/up/")
        for_observers = isinstance(message, m.AuctionRecord | m.Dispatched)
        skill = entry.topic.rpartition("/")[2] if for_observers else entry.skill
        if from_auctioneer and skill:
            last_heard[skill] = entry.at
        if key in closed:
            continue
        case = cases.get(key) or cases.setdefault(key, Case(key, since, list(presence)))
        case.lines.append(line)
        if from_auctioneer and not isinstance(message, m.Refusal):
            case.taken, case.skill = True, case.skill or skill or ""
        if from_auctioneer and isinstance(message, m.Receipt) and case.receipt_at is None:
            case.receipt_at = entry.at
            ripening.append(case)
    yield from close(cases.values())


def _key_of(entry: Entry) -> str | None:
    task: str | None = getattr(entry.message, "task", None)
    if task == PROBE:
        return None
    if task is None or ":" in task:
        return task
    return m.task_key(entry.sender if entry.topic.startswith("hedgebid/up/") else entry.to, task)
