"""How many tokens a request can use at most, and how a call says so without showing the request."""

import re
from dataclasses import dataclass
from typing import Any, Self

from hedgebid_broker.protocol.messages import Call

TEMPLATE_TOKENS = 64
"""Allowed for what a server puts around the messages, such as its own system prompt."""
MEDIA_TOKENS = 4096
"""Allowed for each image, sound or file, since a link's length says nothing about its cost."""
LIMIT_FIELDS = ("max_tokens", "max_completion_tokens")

# Some servers let these override the standard fields.
_OTHER_LIMIT_FIELDS = ("max_output_tokens", "max_new_tokens", "n_predict")
_MOST_TOKENS = 10_000_000
_MOST_ANSWERS = 128
_STATED = re.compile(r"^openai: n=(\d{1,3})(?: limit=(\d{1,8}))?\Z", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Demand:
    size: float
    """A bound on the prompt's tokens: one for each byte of the request, and some for media."""
    answers: int = 1
    """0 for embeddings."""
    limit: int | None = None
    """Tokens in each answer. None leaves it to the provider."""

    @classmethod
    def of_request(cls, request: dict[str, Any], payload_size: int) -> Self:
        """Raises ValueError with two arguments: what is wrong, and the field."""
        if "messages" not in request:
            return cls(payload_size, answers=0)
        messages = request["messages"]
        if not (isinstance(messages, list) and messages):
            raise ValueError("messages must be a list of at least one message", "messages")
        return cls(
            size=payload_size + MEDIA_TOKENS * sum(map(_media_in, messages)),
            answers=_highest(request, ("n", "best_of"), _MOST_ANSWERS) or 1,
            limit=_highest(request, LIMIT_FIELDS + _OTHER_LIMIT_FIELDS, _MOST_TOKENS),
        )

    @classmethod
    def of_call(cls, call: Call) -> Self:
        """What `describe` and the term `size` stated, or else one answer to the payload."""
        size = max(call.size or 0, call.payload_size)
        if stated := _STATED.search(call.description or ""):
            return cls(size, int(stated[1]), int(stated[2]) if stated[2] else None)
        return cls(size)

    def describe(self) -> str:
        """The last line of the task's description."""
        return f"openai: n={self.answers}" + (f" limit={self.limit}" if self.limit else "")


def _highest(request: dict[str, Any], fields: tuple[str, ...], most: int) -> int | None:
    given = {name: request[name] for name in fields if request.get(name) is not None}
    for name, number in given.items():
        if type(number) is not int or not 1 <= number <= most:
            raise ValueError(f"{name} must be a whole number from 1 to {most:,}", name)
    return max(given.values(), default=None)


def _media_in(message: object) -> int:
    parts = message.get("content") if isinstance(message, dict) else None
    if not isinstance(parts, list):
        return 0
    return sum(isinstance(part, dict) and part.get("type") != "text" for part in parts)
