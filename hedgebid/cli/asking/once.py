"""One task, from standard input to standard output."""

import asyncio
import base64
import contextlib
import json
import os
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, NoReturn

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli.asking import streams
from hedgebid_agents.consumer.agent import Consumer
from hedgebid_agents.consumer.handle import TaskHandle, leave
from hedgebid_agents.consumer.outcome import Outcome, as_json
from hedgebid_agents.consumer.stream import StreamFailed
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.signals import on_stop_signal
from hedgebid_broker.errors import HedgebidError, Refused
from hedgebid_broker.logs import log_to_stderr

NO_RESULT = 1
_WITHDRAW_SECONDS = 3


@dataclass(frozen=True)
class Asking:
    """What `ask` was asked for. Raises ValueError for a bad term, before any input is read."""

    skill: str
    terms: Terms
    as_json: bool

    def __post_init__(self) -> None:
        make_request(self.skill, b"", bytes, self.terms)


def run_to_exit(work: Callable[[], Coroutine[Any, Any, int]]) -> NoReturn:
    """Run a command's work, and exit with its status or with a message."""
    log_to_stderr("warning")
    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            status = runner.run(work())
    except BrokenPipeError:
        status = NO_RESULT
    except (HedgebidError, ValueError, OSError) as error:
        fail(streams.printable(str(error)))
    raise typer.Exit(status)


async def ask_once(asking: Asking) -> int:
    """Returns the exit status."""
    withdrawable: TaskHandle[bytes] | None = None
    patience: asyncio.TimerHandle | None = None

    async def ask() -> int:
        nonlocal withdrawable
        async with Consumer() as market:
            payload = await _read_payload(market)
            withdrawable = await market.submit(asking.skill, payload, returns=bytes, **asking.terms)
            try:
                outcome = await withdrawable.outcome()
            except Refused as refusal:
                if refusal.code != "left":
                    raise
                streams.tell(f"interrupted: {refusal}")
                return NO_RESULT
            withdrawable = None
            if patience is not None:
                patience.cancel()
            if asking.as_json:
                outcome = await settled(outcome)
        if outcome.result is None:
            streams.tell(why_no_result(outcome))
        await _print(outcome, asking.as_json)
        return NO_RESULT if outcome.result is None else 0

    def interrupt() -> None:
        nonlocal patience
        # The first signal waits for the market's answer, which says what was spent.
        if withdrawable is not None and patience is None:
            leave(withdrawable)
            patience = asyncio.get_running_loop().call_later(_WITHDRAW_SECONDS, give_up)
        else:
            work.cancel()

    def give_up() -> None:
        streams.tell("the market has not confirmed the cancel: the task may run to its deadline")
        work.cancel()

    work = asyncio.create_task(ask())
    with on_stop_signal(interrupt):
        return await _exit_status(work)


async def ask_stream(asking: Asking) -> int:
    """Print the chunks as they come, and then the outcome. Returns the exit status."""

    async def ask() -> int:
        async with Consumer() as market:
            payload = await _read_payload(market)
            stream = market.stream(asking.skill, payload, returns=bytes, **asking.terms)
            try:
                async for chunk in stream:
                    await streams.write(_chunk_line(chunk) if asking.as_json else chunk)
            except StreamFailed as failure:
                streams.tell(str(failure))
                status = NO_RESULT
            else:
                status = 0
            outcome = await settled(await stream.outcome())
        if asking.as_json:
            await streams.write(json_line(as_json(outcome, with_result=False)))
        elif status == 0:
            if os.isatty(1):
                await streams.write(b"\n")
            streams.tell(f"{outcome.status}: from {stream.winner}, spent {outcome.spent:g}")
        return status

    return await interruptible(ask())


async def ask_detached(asking: Asking) -> int:
    """Print the task's id once it is stored. Returns the exit status."""

    async def ask() -> int:
        async with Consumer() as market:
            payload = await _read_payload(market)
            task = await market.submit(
                asking.skill, payload, detach=True, events=False, **asking.terms
            )
        stored = {"task": task.id, "skill": asking.skill}
        await streams.write(json_line(stored) if asking.as_json else f"{task.id}\n".encode())
        return 0

    return await interruptible(ask())


async def fetch(skill: str, task_id: str, *, cancel: bool, whole: bool) -> int:
    """Collect or cancel a task that was submitted earlier. Returns the exit status."""

    async def ask() -> int:
        async with Consumer() as market:
            if cancel:
                with contextlib.suppress(ValueError):  # The result is read as bytes below.
                    await market.cancel(skill, task_id)
            outcome = await market.fetch(skill, task_id, returns=bytes)
            if whole or cancel:
                outcome = await settled(outcome)
        cancelled = cancel and outcome.status == "cancelled"
        if cancelled:
            streams.tell(f"cancelled, spent {outcome.spent:g}")
        elif outcome.chunks is not None:
            streams.tell("this task was a stream, whose chunks are not kept")
        elif outcome.result is None:
            streams.tell(why_no_result(outcome))
        await _print(outcome, whole)
        return 0 if cancelled or outcome.result is not None else NO_RESULT

    return await interruptible(ask())


async def _read_payload(market: Consumer) -> bytes:
    payload = await streams.read_all(market.max_payload)
    if len(payload) > market.max_payload:
        raise streams.too_large(market.max_payload)
    return payload


def _chunk_line(chunk: bytes) -> bytes:
    try:
        return json_line({"chunk": chunk.decode()})
    except UnicodeDecodeError:
        return json_line({"chunk_base64": base64.b64encode(chunk).decode()})


async def _print(outcome: Outcome[bytes], whole: bool) -> None:
    try:
        await streams.write(json_line(as_json(outcome)) if whole else outcome.result or b"")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise HedgebidError(
            f"cannot write the result ({error.strerror}): ask again with "
            f"`--id {outcome.task_id}`, which gets it at no further cost"
        ) from None


async def interruptible(work: Coroutine[Any, Any, int]) -> int:
    """The work's exit status. Ctrl-C cancels it."""
    task = asyncio.create_task(work)
    with on_stop_signal(task.cancel):
        return await _exit_status(task)


async def _exit_status(work: asyncio.Task[int]) -> int:
    await asyncio.wait([work])
    if work.cancelled():
        streams.tell("interrupted")
        return NO_RESULT
    return work.result()


async def settled(outcome: Outcome[bytes]) -> Outcome[bytes]:
    """The final outcome, or else this one after a warning."""
    try:
        return await outcome.receipt()
    except HedgebidError as error:  # The result is worth having even so.
        streams.tell(f"no final receipt, so `spent` is an upper bound: {error}")
        return outcome


def why_no_result(outcome: Outcome[bytes]) -> str:
    """One line with the cause, and what each hire said."""
    why = f"no result ({outcome.status}): {outcome.detail or outcome.reason}"
    errors = (f"{hire.provider}: {hire.error}" for hire in outcome.hires if hire.error)
    faults = [fault for fault in errors if fault not in why]
    return f"{why} [{'; '.join(faults)}]" if faults else why


def json_line(value: dict[str, Any]) -> bytes:
    return json.dumps(value).encode() + b"\n"
