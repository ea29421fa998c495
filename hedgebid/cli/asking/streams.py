"""Standard input and output, in threads, so that a slow pipe cannot stall the connection.

They use the descriptors: a thread left blocked on a buffered stream would abort Python's exit.
"""

import asyncio
import codecs
import os
import re
import select
import stat
import sys
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

from hedgebid.cli.asking.lines import BadLine, LineSplitter
from hedgebid_agents.user_code import THREADS

R = TypeVar("R")

_CHUNK = 1 << 16
_MOST_COUNTED = 1 << 26
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# One for all writes, since a chunk may end within a character.
_TERMINAL = codecs.getincrementaldecoder("utf-8")("backslashreplace")


async def in_thread(function: Callable[[], R]) -> R:
    """Run a blocking function in a thread that cannot hold up the exit."""
    return await asyncio.get_running_loop().run_in_executor(THREADS, function)


async def read_all(limit: int) -> bytes:
    """Stops reading once past the limit, so the answer may be longer than it but is bounded."""
    _prompt("the payload")
    data = bytearray()
    while len(data) <= limit and (chunk := await in_thread(_read)):
        data += chunk
    return bytes(data)


async def read_lines(limit: int) -> AsyncIterator[bytes | BadLine]:
    """Each line without its end, or why it cannot be sent."""
    _prompt("one payload a line")
    splitter = LineSplitter(limit, str(too_large(limit, "the line")))
    while True:
        chunk = await in_thread(_read)
        for line in splitter.feed(chunk):
            yield line
        if not chunk:
            return


def count_lines() -> int | None:
    """How many lines standard input has left, if it is a file short enough to look through."""
    status = os.fstat(0)
    if not (stat.S_ISREG(status.st_mode) and 0 < status.st_size <= _MOST_COUNTED):
        return None
    start, count, splitter = os.lseek(0, 0, os.SEEK_CUR), 0, LineSplitter(_CHUNK, "")
    while chunk := _read():
        count += len(splitter.feed(chunk))
    os.lseek(0, start, os.SEEK_SET)
    return count + len(splitter.feed(b""))


def too_large(limit: int, what: str = "the payload") -> ValueError:
    return ValueError(
        f"{what} is over the market's limit of {limit:,} bytes: split it, send a reference to "
        "it, or ask the operator to raise max_payload"
    )


async def write(data: bytes) -> None:
    """To a pipe or file byte for byte, and to a terminal with control characters spelled out."""
    if os.isatty(1):
        text = _TERMINAL.decode(data).replace("\r\n", "\n")
        data = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text).encode()
    await in_thread(lambda: _write(data))


def tell(words: str) -> None:
    """One line on standard error."""
    print(f"hedgebid: {printable(words)}", file=sys.stderr)


def printable(words: str) -> str:
    """Others' text, with its escape codes and line breaks spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def _prompt(what: str) -> None:
    if os.isatty(0):
        tell(f"type {what}, then Ctrl-D")


def _read() -> bytes:
    while True:
        try:
            return os.read(0, _CHUNK)
        except BlockingIOError:  # Some parents, Node among them, hand down non-blocking pipes.
            select.select([0], [], [])


def _write(data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(1, rest) :]
        except BlockingIOError:
            select.select([], [1], [])
