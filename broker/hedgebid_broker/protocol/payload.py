"""Payloads and results, which the market carries without looking inside."""

import base64
import json
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

DEFAULT_MAX_PAYLOAD = 1 << 20
_ROOM_FOR_FIELDS = 64 << 10


def max_message_size(max_payload: int) -> int:
    """The longest message a broker must carry, allowing for base64 and JSON escapes."""
    return 2 * max_payload + _ROOM_FOR_FIELDS


def is_json(text: str) -> bool:
    """Whether a result that is marked as JSON passes for it. A replay must judge it alike."""
    try:
        json.loads(text, parse_int=len)  # Python would refuse a very long number.
    except RecursionError:
        return True  # It may well be, and the consumer can say.
    except ValueError:
        return False
    return True


class Payload(BaseModel):
    """Text, JSON text or base64 bytes. `data` is always a string, so it passes through exactly."""

    model_config = ConfigDict(frozen=True)

    type: Literal["text", "json", "bytes"]
    data: str

    @classmethod
    def of_bytes(cls, raw: bytes) -> Self:
        return cls(type="bytes", data=base64.b64encode(raw).decode("ascii"))

    def to_bytes(self) -> bytes:
        """The content as bytes. Raises ValueError for broken base64."""
        if self.type == "bytes":
            return base64.b64decode(self.data, validate=True)
        return self.data.encode()

    @property
    def is_readable(self) -> bool:
        try:
            return self.type != "bytes" or self.to_bytes() is not None
        except ValueError:
            return False

    @property
    def size(self) -> int:
        """Bytes of content, which is what the payload limit counts."""
        if self.type == "bytes":
            return len(self.data) * 3 // 4 - self.data[-2:].count("=")
        return len(self.data) if self.data.isascii() else len(self.data.encode())
