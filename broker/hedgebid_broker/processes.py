"""Settings for a process that hedgebid owns. An agent inside a user's program changes none."""

import asyncio
import contextlib
import gc
import sys
from collections.abc import Callable

_MANY_FILES = 10_240  # the most that macOS grants
_YOUNG_OBJECTS = 50_000


def new_loop() -> asyncio.AbstractEventLoop:
    """uvloop's where it is installed, or else a selector loop, which MQTT needs on Windows."""
    try:
        import uvloop
    except ImportError:
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


def allow_many_files() -> None:
    """Each open stream is a socket, and the usual limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _MANY_FILES if hard == resource.RLIM_INFINITY else min(_MANY_FILES, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def settle_collector() -> None:
    """For the end of start-up: what exists now is never searched for garbage again."""
    gc.collect()
    gc.freeze()
    collect_seldom()


def collect_seldom() -> Callable[[], None]:
    """Returns a function that undoes it."""
    young, *older = gc.get_threshold()
    # At Python's 700, most of a message's objects are searched while they are still in use.
    gc.set_threshold(young and max(young, _YOUNG_OBJECTS), *older)
    return lambda: gc.set_threshold(young, *older)
