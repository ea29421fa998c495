"""One task, from standard input to standard output."""

import asyncio
import json
from dataclasses import dataclass
from typing import Any

from hedgebid.cli.asking import streams
from hedgebid_agents.consumer.agent import Consumer
from hedgebid_agents.consumer.handle import TaskHandle
from hedgebid_agents.consumer.outcome import Outcome, as_json
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.signals import on_stop_signal
from hedgebid_broker.errors import HedgebidError

NO_RESULT = 1
_WITHDRAW_SECONDS = 3


@dataclass(frozen=True)
class Asking:
    skill: str
    terms: Terms
    as_json: bool

    def __post_init__(self) -> None:
        make_request(self.skill, b"", bytes, self.terms)


async def ask_once(asking: Asking) -> int:
    """Returns the exit status."""
    withdrawable: TaskHandle[bytes] | None = None
    patience: asyncio.TimerHandle | None = None

    async def ask() -> int:
        nonlocal withdrawable
        async with Consumer() as market:
            payload = await streams.read_all(market.max_payload)
            if len(payload) > market.max_payload:
                raise streams.too_large(market.max_payload)
            withdrawable = await market.submit(asking.skill, payload, returns=bytes, **asking.terms)
            outcome = await withdrawable.outcome()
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
            withdrawable.cancel()
            patience = asyncio.get_running_loop().call_later(_WITHDRAW_SECONDS, give_up)
        else:
            work.cancel()

    def give_up() -> None:
        streams.tell("the market has not confirmed the cancel: the task may run to its deadline")
        work.cancel()

    work = asyncio.create_task(ask())
    with on_stop_signal(interrupt):
        return await exit_status(work)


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


async def exit_status(work: asyncio.Task[int]) -> int:
    await asyncio.wait([work])
    if work.cancelled():
        streams.tell("interrupted")
        return NO_RESULT
    return work.result()


async def settled(outcome: Outcome[bytes]) -> Outcome[bytes]:
    try:
        return await outcome.receipt()
    except HedgebidError as error:  # The result is worth having even so.
        streams.tell(f"no final receipt, so `spent` is an upper bound: {error}")
        return outcome


def why_no_result(outcome: Outcome[bytes]) -> str:
    why = f"no result ({outcome.status}): {outcome.detail or outcome.reason}"
    errors = (f"{hire.provider}: {hire.error}" for hire in outcome.hires if hire.error)
    faults = [fault for fault in errors if fault not in why]
    return f"{why} [{'; '.join(faults)}]" if faults else why


def json_line(value: dict[str, Any]) -> bytes:
    return json.dumps(value).encode() + b"\n"
