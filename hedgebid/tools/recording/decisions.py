"""What in the auctioneer's messages counts as a decision, as opposed to a repeat or a report."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol.payload import Payload

AS_RECORDED = "dispatch"
"""The kind of the dispatcher's decisions. They tell the time, and are not compared."""


class Decision(NamedTuple):
    """What an auctioneer's message decides, without what differs between its copies."""

    kind: str
    subject: str
    terms: tuple[tuple[str, Any], ...]
    """The same in every copy."""
    first_terms: tuple[tuple[str, Any], ...] = ()
    """Compared too, but later copies may have others."""
    stamp: float | None = None
    """When it was made, on the auctioneer's own clock, if the message tells."""

    @property
    def identity(self) -> Hashable:
        return self[:3]

    def same_as(self, other: "Decision") -> bool:
        return self[:4] == other[:4]

    def contradicts(self, other: "Decision") -> bool:
        """Whether they are one call, hire or payment on other terms, which no timing explains."""
        fixed = self.kind in ("call", "hire", "payment")
        attempts = {dict(each.terms).get("attempt") for each in (self, other)}
        return fixed and len(attempts) == 1 and self[:2] == other[:2] and self.terms != other.terms

    def __str__(self) -> str:
        terms = (*self.terms, *self.first_terms)
        shown = ", ".join(f"{name} {_show(value)}" for name, value in terms if value is not None)
        text = " ".join(filter(None, [self.kind, self.subject, shown and f"({shown})"]))
        return text if text.isprintable() else ascii(text)[1:-1]


class Recorded(NamedTuple):
    """A decision, with where and when the recording shows it."""

    decision: Decision
    seen: float
    line: int
    earliest: float
    time: float
    """Both are its stamp, or else the bounds of when it passed the broker."""


def decision_in(topic: str, message: m.Message | None, deadline: float) -> Decision | None:
    """`deadline` is the task's, which turns the time left in a message into a stamp."""
    to = f"to {receiver_of(topic)}"

    def terms(*names: str) -> tuple[tuple[str, Any], ...]:
        return tuple((name, _value(getattr(message, name))) for name in names)

    match message:
        case m.Call():
            rules = terms("value", "max_price", "mechanism", "payload_size")
            return Decision("call", "for bids", rules, stamp=deadline - message.deadline)
        case m.AuctionRecord() if message.award:
            return Decision(AS_RECORDED, f"round {message.round}", (), stamp=message.at)
        case m.Dispatched():
            return Decision(AS_RECORDED, "", terms("decision", "provider", "at"), stamp=message.at)
        case m.Hire():
            return Decision(
                "hire", to, terms("payment", "payload", "attempt"), (), deadline - message.deadline
            )
        case m.Payment():
            return Decision("payment", to, terms("amount"))
        case m.Cancel() if message.reason != "unknown":
            return Decision("cancel", to, terms("reason"), terms("void"))
        case m.Check():
            return Decision("check", f"of {message.provider}", terms("result"))
        case m.OutcomeMessage():
            ending = terms("reason", "winner", "result", "chunks")
            account = terms("spent", "settled", "hires")
            return Decision("outcome", message.status, ending, account, message.elapsed)
        case m.Receipt():
            return Decision("receipt", message.status, terms("reason", "winner", "spent", "hires"))
    return None


def receiver_of(topic: str) -> str:
    """The name and instance of an inbox, or else the whole topic."""
    return topic.removeprefix("hedgebid/down/")


def _value(field: Any) -> Any:
    if isinstance(field, Payload):
        digest = getattr(field, "digest", "")
        return f"<{field.type}, {field.size} bytes{digest and f', digest {digest}'}>"
    if isinstance(field, tuple):
        return tuple(f"{hire.provider} {hire.state} {hire.payment}" for hire in field)
    return field


def _show(value: Any) -> str:
    return f"[{'; '.join(value)}]" if isinstance(value, tuple) else str(value)
