"""A result that arrives in chunks. The auctioneer passes these on and does not store them.

`task` is the market-wide key on the provider's side, and the task id on the consumer's.
"""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from hedgebid_broker.protocol.messages.base import Message
from hedgebid_broker.protocol.payload import Payload

STREAM_WINDOW = 256
"""Chunks that a provider may send before its first `ack`."""

_Task = Annotated[str, StringConstraints(max_length=129)]
_Count = Annotated[int, Field(ge=0)]


class Chunks(Message):
    """Consecutive chunks of a hire's result. Implies started. Repeat until they are acknowledged.

    The first hire to send chunk 0 wins. Once the last is acknowledged, send an empty `result`.
    """

    kind: Literal["chunks"] = "chunks"
    task: _Task
    first: _Count
    """The number of the first of `items` in the stream, from 0."""
    items: tuple[Payload, ...]
    last: bool = False
    """True if the stream ends after these."""


class Ack(Message):
    """How far the consumer has got. Both numbers only grow, so keep the highest."""

    kind: Literal["ack"] = "ack"
    task: _Task
    received: _Count
    """Every chunk with a lower number has arrived."""
    limit: _Count
    """Send only chunks with a lower number than this."""
