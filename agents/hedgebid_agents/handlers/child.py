"""One run of a command, in a process group of its own.

Threads serve its pipes, since the event loop that MQTT needs on Windows has no subprocesses.
"""

import asyncio
import contextlib
import os
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import psutil

from hedgebid_agents.provider.threads import HandlerThread
from hedgebid_agents.user_code import THREADS

_CHUNK = 1 << 16
_STDERR_KEPT = 1000
_POLITE_SECONDS = 1
_QUIET_SECONDS = 1


class Child:
    """Starts the command, with `given` on its standard input. Always call `end` afterwards."""

    def __init__(
        self, arguments: Sequence[str], environment: Mapping[str, str], given: bytes
    ) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            arguments,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            env=environment,
            bufsize=0,
            start_new_session=True,
        )
        assert self._process.stdout is not None
        self.group = self._process.pid
        self.stderr_tail = b""
        self._stdout = self._process.stdout
        self._reader = HandlerThread()
        _in_thread(lambda: self._write(given))
        self._read = self._reader.call(self._stdout.read, _CHUNK)
        self._read_errors = _in_thread(self._read_stderr)
        self._exited = _in_thread(self._process.wait)

    async def read(self) -> bytes:
        """The next output, or nothing at its end. A command that is not read has to wait."""
        await asyncio.wait([self._read, self._exited], return_when=asyncio.FIRST_COMPLETED)
        if not self._read.done():
            # What it left in the background may still be writing, or may just hold the pipe open.
            await asyncio.wait([self._read], timeout=_QUIET_SECONDS)
        output = self._read.result() if self._read.done() else b""
        if output:
            self._read = self._reader.call(self._stdout.read, _CHUNK)
        return output

    async def wait(self) -> int:
        """The exit status."""
        await asyncio.wait([self._exited])
        return self._process.returncode

    async def end(self) -> None:
        """SIGTERM, then SIGKILL, for the group and for descendants that have left it."""
        everything = [self._exited, self._read, self._read_errors]
        strays: list[psutil.Process] = []
        try:
            if self._process.returncode is None:
                strays = await _in_thread(self._strays)
            if not all(part.done() for part in everything):
                self._signal(strays, force=False)
                await asyncio.wait(everything, timeout=_POLITE_SECONDS)
        finally:
            self._signal(strays, force=True)
            for part in everything:
                part.cancel()
            self._reader.call(self._stdout.close)
            self._reader.close()

    def _strays(self) -> list[psutil.Process]:
        strays = []
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(self.group).children(recursive=True):
                with contextlib.suppress(OSError):
                    if os.name != "posix" or os.getpgid(child.pid) != self.group:
                        strays.append(child)
        return strays

    def _signal(self, strays: list[psutil.Process], *, force: bool) -> None:
        with contextlib.suppress(OSError):
            if os.name == "posix":
                os.killpg(self.group, signal.SIGKILL if force else signal.SIGTERM)
            else:
                self._process.kill()
        for stray in strays:
            with contextlib.suppress(psutil.Error):
                (stray.kill if force else stray.terminate)()

    def _write(self, given: bytes) -> None:
        assert self._process.stdin is not None
        # A command need not read all of its input.
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            rest = memoryview(given)
            while rest:
                rest = rest[pipe.write(rest) :]

    def _read_stderr(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as pipe:
            while chunk := pipe.read(_CHUNK):
                self.stderr_tail = (self.stderr_tail + chunk)[-_STDERR_KEPT:]


def _in_thread(function: Callable[[], Any]) -> asyncio.Future[Any]:
    return asyncio.get_running_loop().run_in_executor(THREADS, function)
