"""Runs a provider in a child process, and starts it again when its source changes."""

import asyncio
import contextlib
import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import watchfiles

from hedgebid_agents.handlers.reaper import Reaper
from hedgebid_agents.signals import on_stop_signal
from hedgebid_agents.user_code import THREADS
from hedgebid_broker.logs import get_logger

log = get_logger("provider")


async def run_and_reload(arguments: Sequence[str], folder: Path) -> None:
    """Run Python with `arguments` until a stop signal, and anew after each change in `folder`.

    The old process drains before the new one starts, so the two never exceed one's concurrency.
    A process that ends by itself, as after a syntax error, is started again at the next change.
    """
    loop = asyncio.get_running_loop()
    stopping, changed = asyncio.Event(), asyncio.Event()
    child: subprocess.Popen[bytes] | None = None

    def stop() -> None:
        if stopping.is_set() and child is not None:
            child.terminate()  # Its second signal, which cuts the draining short.
        stopping.set()
        changed.set()

    def note_exit(_: object) -> None:
        if not changed.is_set():
            log.warning("the provider has stopped: waiting for a change")

    watching = asyncio.create_task(_watch(folder, changed, stopping))
    watching.add_done_callback(lambda _: None if stopping.is_set() else stop())
    with Reaper() as reaper, on_stop_signal(stop):
        while not stopping.is_set():
            changed.clear()
            child = _start(arguments)
            reaper.watch(child.pid)
            exited = loop.run_in_executor(THREADS, child.wait)
            exited.add_done_callback(note_exit)
            await changed.wait()
            child.terminate()
            await exited
            reaper.forget(child.pid)
    await watching


def _start(arguments: Sequence[str]) -> subprocess.Popen[bytes]:
    # In a session of its own, or Ctrl-C would reach it twice and it would not drain.
    return subprocess.Popen([sys.executable, *arguments], start_new_session=True)


async def _watch(folder: Path, changed: asyncio.Event, stopping: asyncio.Event) -> None:
    async for changes in watchfiles.awatch(
        folder,
        watch_filter=watchfiles.PythonFilter(),
        stop_event=stopping,
        ignore_permission_denied=True,
    ):
        files = sorted({file for _, file in changes})
        for file in files:
            _forget_bytecode(file)
        log.info("reloading", changed=files[:5])
        changed.set()


def _forget_bytecode(file: str) -> None:
    """Python would miss an edit that keeps the size and falls in the same second as the last."""
    with contextlib.suppress(OSError):
        Path(importlib.util.cache_from_source(file)).unlink()
