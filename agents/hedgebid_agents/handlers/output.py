"""The bytes that a command or an endpoint gives, as a whole result or as a stream."""

import codecs
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing

from hedgebid_agents.provider.job import Job, JobFailed


async def deliver(
    parts: AsyncGenerator[bytes, None], job: Job, what: str, *, may_stream: bool
) -> bytes | AsyncIterator[bytes]:
    """What a handler returns for these parts. Raises JobFailed if a whole is over the limit."""
    if job.stream and may_stream:
        return _chunks(parts, job.max_result)
    whole = bytearray()
    async with aclosing(parts):
        async for part in parts:
            whole += part
            if len(whole) > job.max_result:
                raise JobFailed(f"{what} is over the market's limit of {job.max_result:,} bytes")
    return bytes(whole)


async def _chunks(parts: AsyncGenerator[bytes, None], limit: int) -> AsyncGenerator[bytes, None]:
    """Chunks within the limit. None ends inside a character, so each can be read as text."""
    rest = b""
    async with aclosing(parts):
        async for part in parts:
            rest += part
            while length := _whole_characters(rest[: max(limit, 4)]):
                yield rest[:length]
                rest = rest[length:]
    if rest:
        yield rest


def _whole_characters(data: bytes) -> int:
    """The length without an unfinished character at the end. All of it, if it is not UTF-8."""
    try:
        return len(codecs.getincrementaldecoder("utf-8")().decode(data).encode())
    except UnicodeDecodeError:
        return len(data)
