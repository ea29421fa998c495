"""Which messages a fault, a search or an assertion is about."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias, get_args

from hedgebid.testing.entries import EVERYONE, MALFORMED, Entry
from hedgebid_broker.protocol.messages import AnyMessage, Message

Kind: TypeAlias = str | type[Message] | None

_MODELS: dict[str, type[Message]] = {
    model.model_fields["kind"].default: model for model in get_args(AnyMessage)
}
_PHRASE = re.compile(r"(\S+)(?: from (\S+))?(?: to (\S+))?")


class Pattern:
    """A misspelt kind or field is refused: it would match nothing, and a test would pass."""

    def __init__(
        self,
        kind: Kind = None,
        *,
        sender: str | None = None,
        to: str | None = None,
        agent: str | None = None,
        task: str | None = None,
        where: Callable[[Any], bool] | None = None,
        **fields: object,
    ) -> None:
        self.kind = _kind_name(kind)
        _check_fields(self.kind, fields)
        self._sender, self._to, self._agent = sender, to, agent
        self._task = task and task.rpartition(":")[2]
        self._where = where
        self._fields = fields

    @classmethod
    def parse(cls, phrase: str) -> Self:
        match = _PHRASE.fullmatch(phrase)
        if match is None:
            raise ValueError(f"cannot read {phrase!r}: write 'KIND [from NAME] [to NAME]'")
        return cls(match[1], sender=match[2], to=match[3])

    def matches(self, entry: Entry, receiver: str | None = None) -> bool:
        """`receiver` narrows a message to everyone down to one of its copies."""
        if self.kind is None and entry._in_background:
            return False
        return self._fits(entry, receiver)

    def covers_background(self, entry: Entry, receiver: str | None = None) -> bool:
        """Whether it is about all that passes between two ends, and so about this message too."""
        return self.kind is None and self._where is None and self._fits(entry, receiver)

    def _fits(self, entry: Entry, receiver: str | None) -> bool:
        to = receiver or entry.to
        return (
            (self.kind is None or self.kind == entry.kind)
            and self._sender in (None, entry.sender)
            and (self._to in (None, to) or to == EVERYONE)
            and (self._agent in (None, entry.sender, to) or to == EVERYONE)
            and (self._task is None or self._task == entry.task)
            and all(getattr(entry.message, k, None) == v for k, v in self._fields.items())
            and (self._where is None or (entry.message is not None and self._where(entry.message)))
        )

    def __str__(self) -> str:
        parts = {"from": self._sender, "to": self._to, "from or to": self._agent, "of": self._task}
        return " ".join(
            [
                self.kind or "message",
                *(f"{word} {name}" for word, name in parts.items() if name),
                *(f"{name}={value!r}" for name, value in self._fields.items()),
                *(["that passes `where`"] if self._where else []),
            ]
        )


def _kind_name(kind: Kind) -> str | None:
    name = kind.model_fields["kind"].default if isinstance(kind, type) else kind
    if name is not None and name != MALFORMED and name not in _MODELS:
        raise ValueError(f"{name!r} is no kind of message: use one of {', '.join(sorted(_MODELS))}")
    return name


def _check_fields(kind: str | None, fields: Mapping[str, object]) -> None:
    models = [_MODELS[kind]] if kind in _MODELS else _MODELS.values()
    known = {name for model in models for name in model.model_fields} if fields else set()
    if unknown := sorted(fields.keys() - known):
        raise TypeError(
            f"{kind or 'a message'} has no field {unknown[0]!r}: "
            f"use sender, to, agent, task, where or one of {', '.join(sorted(known))}"
        )
