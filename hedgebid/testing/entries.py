"""One message as it passed, and how it reads on a line."""

import json
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import AnyMessage, BadMessage, Message, decode
from hedgebid_broker.protocol.messages.codec import unsent_fields
from hedgebid_broker.protocol.payload import Payload

AUCTIONEER = "auctioneer"
BROKER = "broker"
EVERYONE = "*"
OPERATOR = "(operator)"
MALFORMED = "malformed"
# About a provider's offer and places. Tests that count messages, or seed faults, were written
# before these kinds existed, so they are left out of both unless a test names them.
BACKGROUND = frozenset({"listing", "listed", "room"})
_BACKGROUND_KIND = re.compile(rb'"kind": ?"(?:listing|listed|room)"')

# They matter to the protocol, and seldom to a reader.
_UNSHOWN = {"v", "kind", "task", "epoch", "max_result", "trace", "rules"}
_LONGEST_VALUE = 120
_MOST_ITEMS = 20


@dataclass(eq=False, repr=False)
class Entry:
    """A message, from the moment it was sent."""

    at: float
    """Seconds since the market started."""
    topic: str
    data: bytes
    faults: list[str] = field(default_factory=list)
    """What happened to it on the way."""
    arrivals: list[tuple[str, float]] = field(default_factory=list)
    """Who got it, and when, for each copy."""

    @cached_property
    def message(self) -> Any:
        """The typed message, or None if it cannot be read."""
        try:
            message: AnyMessage = decode(self.data)
        except BadMessage:
            return None
        return message

    @cached_property
    def kind(self) -> str:
        """The message's kind, or "malformed"."""
        return MALFORMED if self.message is None else str(self.message.kind)

    @cached_property
    def _in_background(self) -> bool:
        # The search spares most messages their decoding.
        return bool(_BACKGROUND_KIND.search(self.data)) and self.kind in BACKGROUND

    @property
    def sender(self) -> str:
        """The account that sent it, or "auctioneer"."""
        return self._ends[0]

    @property
    def to(self) -> str:
        """The receiver's name, or `*` for a call for bids or a roll call."""
        return self._ends[1]

    @cached_property
    def _ends(self) -> tuple[str, str]:
        match self.topic.split("/"):
            case ["hedgebid", "up", name, *_]:
                return name, AUCTIONEER
            case ["hedgebid", "down", name, *_]:
                return AUCTIONEER, name
            case ["hedgebid", "minutes", *_]:
                return AUCTIONEER, OPERATOR
        return AUCTIONEER, EVERYONE

    @cached_property
    def task(self) -> str | None:
        """The id that the consumer gave the task, whichever side the message is on."""
        task = getattr(self.message, "task", None)
        return None if task is None else str(task).rpartition(":")[2]

    @property
    def skill(self) -> str | None:
        """The skill that its topic or the message names, if any."""
        origin = topics.origin_of(self.topic)
        return (origin.skill or None) if origin else getattr(self.message, "skill", None)

    def line(self, *, payloads: bool = True) -> str:
        """Safe for a terminal. Without `payloads`, only their type and size are shown."""
        if self.message is None:
            details = repr(self.data[:_LONGEST_VALUE]) if payloads else f"{len(self.data)} bytes"
        else:
            details = " ".join(
                f"{name}={_show(value, payloads)}"
                for name, value in _in_reading_order(self.message)
                if _is_shown(self.message, name, value)
            )
        task = f"[{self.task}] " if self.task else ""
        faults = f"  !! {', '.join(self.faults)}" if self.faults else ""
        line = f"{self.at:10.3f}  {self.sender:>12} -> {self.to:<12} {self.kind:<9} {task}{details}"
        return _printable(line.rstrip() + faults)

    def __repr__(self) -> str:
        return f"<{' '.join(self.line().split())}>"


def _in_reading_order(message: Message) -> list[tuple[str, object]]:
    """A submit inherits its terms, which would otherwise stand before its payload."""
    return sorted(message, key=lambda item: (message.kind, item[0]) != ("submit", "payload"))


def _is_shown(message: Message, name: str, value: object) -> bool:
    if name in _UNSHOWN or value is None or (message.kind, name) == ("submit", "progress"):
        return False
    return name not in unsent_fields(message)


def _show(value: object, payloads: bool) -> str:
    if isinstance(value, Payload):
        if not payloads:
            return f"<{value.type}, {value.size} bytes>"
        return _shorten(value.data if value.type == "json" else repr(value.data))
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").removesuffix(".")
    if isinstance(value, str):
        return _shorten(value if re.fullmatch(topics.ID_PATTERN, value) else repr(value))
    if isinstance(value, dict):
        return _shorten(json.dumps(value))
    if isinstance(value, tuple):
        shown = [_show(item, payloads) for item in value[:_MOST_ITEMS]]
        more = [f"and {len(value) - _MOST_ITEMS} more"] if len(value) > _MOST_ITEMS else []
        return f"[{', '.join(shown + more)}]"
    if hasattr(value, "model_fields_set"):
        parts = vars(value).items()
        return f"({' '.join(f'{k}={_show(v, payloads)}' for k, v in parts if v not in (None, ()))})"
    return str(value)


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."


def _printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
