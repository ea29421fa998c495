from pathlib import Path
from typing import Annotated, TextIO

import typer

from hedgebid.cli._exit import fail


def command(
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write every message to this new file."),
    ] = None,
    payloads: Annotated[
        bool, typer.Option("--payloads", help="Show and record payloads and results too.")
    ] = False,
    kind: Annotated[
        list[str] | None, typer.Option(help="Print only this kind. Repeat for several.")
    ] = None,
    agent: Annotated[str | None, typer.Option(help="Print only this account's messages.")] = None,
    task: Annotated[str | None, typer.Option(help="Print only this task's messages.")] = None,
    skill: Annotated[str | None, typer.Option(help="Print only this skill's messages.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print no messages.")] = False,
) -> None:
    """Print a live market's messages as they pass, and record them for replay.

    It connects as an observer, sends nothing, and runs until SIGINT or SIGTERM.

    Example: hedgebid watch --skill ocr --record today.jsonl
    """
    import asyncio
    import contextlib
    import sys

    from hedgebid.tools.recording.watcher import Screen, Selection, Watcher
    from hedgebid_agents.signals import on_stop_signal
    from hedgebid_broker.errors import HedgebidError, NoMarket
    from hedgebid_broker.logs import log_to_stderr
    from hedgebid_broker.transport.connect import transport_for

    if quiet and record is None:
        fail("--quiet goes with --record FILE: without it there is nothing to do")
    try:
        selection = Selection(kind or [], agent, task, skill)
        transport = transport_for(None, "observer")
    except (ValueError, HedgebidError) as error:
        fail(error)
    log_to_stderr()
    file = _create(record) if record else None

    def say(news: str) -> None:
        print(news, file=sys.stderr, flush=True)

    async def watch() -> None:
        loop = asyncio.get_running_loop()

        def on_output_closed() -> None:
            if file is None:
                with contextlib.suppress(RuntimeError):  # it has stopped already
                    loop.call_soon_threadsafe(watcher.stopped.set)

        screen = Screen(sys.stdout, on_output_closed)
        show = None if quiet else screen.show
        watcher = Watcher(payloads=payloads, record=file, show=show, selection=selection)
        try:
            with on_stop_signal(watcher.stopped.set):
                await watcher.run(transport, lambda: say("ready: watching until Ctrl-C"))
        finally:
            screen.close()
        if record:
            say(f"recorded {watcher.messages} messages: `hedgebid replay {record}` checks them")

    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(watch())
    except HedgebidError as error:
        if record and file and isinstance(error, NoMarket):
            file.close()
            record.unlink()
        fail(error)
    finally:
        if file:
            with contextlib.suppress(OSError):  # the watcher has reported it
                file.close()


def _create(path: Path) -> TextIO:
    import os

    try:
        # Owner-only, since it holds sealed bids.
        handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        fail(f"{path} exists, and a recording replaces nothing: choose another name")
    except OSError as error:
        fail(f"cannot create {path} ({error.strerror}): choose another place")
    return os.fdopen(handle, "w", encoding="ascii", newline="\n")
