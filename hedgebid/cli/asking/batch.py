"""Many tasks, from files or from the lines of standard input, answered in order."""

import contextlib
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hedgebid.cli.asking import streams
from hedgebid.cli.asking.lines import BadLine
from hedgebid.cli.asking.once import (
    NO_RESULT,
    Asking,
    interruptible,
    json_line,
    settled,
    why_no_result,
)
from hedgebid.cli.asking.tally import BatchTally
from hedgebid_agents.consumer.agent import Consumer
from hedgebid_agents.consumer.batch import check_batch, map_in_order, numbered
from hedgebid_agents.consumer.outcome import Outcome, as_json
from hedgebid_broker.errors import Refused

# Any other refusal would meet every later task too.
_ABOUT_ONE_ITEM = ("too_large", "id_reused", "forgotten", "malformed")


@dataclass(frozen=True)
class BatchPlan:
    """Where a batch's payloads come from, and where its results go."""

    files: list[Path]
    """Empty for the lines of standard input."""
    out: Path | None
    concurrency: int


def plan_batch(
    asking: Asking, files: list[Path], lines: bool, out: Path | None, concurrency: int
) -> BatchPlan | None:
    """None for a single task. Raises ValueError, before anything is paid for."""
    if files and lines:
        raise ValueError("give files or --lines, not both: --lines reads standard input")
    if out is not None and not files:
        raise ValueError("--out goes with files: for standard input, redirect the output")
    if not (files or lines):
        return None
    check_batch(concurrency, asking.terms.get("task_id"))
    for file in files:
        if file.is_dir() or not os.access(file, os.R_OK):
            raise ValueError(
                f"cannot read {file}: give files that exist, or the payload on standard input"
            )
    if files and out is None and not asking.as_json:
        raise ValueError("say where the results go with --out DIR, or pipe one file in with <")
    if out is not None:
        _prepare(out, files)
    return BatchPlan(files, out, concurrency)


def _prepare(out: Path, files: list[Path]) -> None:
    [(name, count)] = Counter(file.name for file in files).most_common(1)
    if count > 1:
        raise ValueError(f"{count} files are named {name}: rename them, or use --json alone")
    inputs = {file.resolve() for file in files}
    for target in (out / file.name for file in files):
        if target.resolve() in inputs:
            raise ValueError(f"a result would replace the input {target}: use another --out")
    with contextlib.suppress(OSError):
        out.mkdir(parents=True, exist_ok=True)
    if not (out.is_dir() and os.access(out, os.W_OK)):
        raise ValueError(f"cannot write to the folder {out}: use another --out")


async def ask_batch(asking: Asking, batch: BatchPlan) -> int:
    """Returns the exit status: 0 only if every task has a result."""
    return await interruptible(_ask_all(asking, batch))


async def _ask_all(asking: Asking, batch: BatchPlan) -> int:
    async def ask(index: int, item: Path | bytes | BadLine) -> bytes:
        """Returns what to print for this item."""
        label = str(item) if isinstance(item, Path) else f"line {index + 1}"
        source = {"file": label} if isinstance(item, Path) else {"line": index + 1}
        try:
            payload = await _payload(item, market.max_payload)
            terms = numbered(asking.terms, index)
            outcome = await market.outsource(asking.skill, payload, returns=bytes, **terms)
        except (OSError, ValueError, Refused) as error:
            if isinstance(error, Refused) and error.code not in _ABOUT_ONE_ITEM:
                raise
            tally.count(None, f"{label}: {error}")
            unsent = {**source, "status": "unsent", "detail": str(error)}
            return json_line(unsent) if asking.as_json else _as_line(None, batch)
        outcome = await settled(outcome)
        if outcome.result is None:
            tally.count(outcome, f"{label}: {why_no_result(outcome)}")
        else:
            if batch.out is not None and isinstance(item, Path):
                await _save(batch.out / item.name, outcome.result)
            tally.count(outcome)
        if asking.as_json:
            return json_line({**source, **as_json(outcome, with_result=batch.out is None)})
        return _as_line(outcome, batch)

    async with Consumer() as market:
        items = batch.files or streams.read_lines(market.max_payload)
        total: int | None = len(batch.files)
        if not batch.files:
            total = await streams.in_thread(streams.count_lines)
        with BatchTally(asking.skill, total) as tally:
            async with contextlib.aclosing(map_in_order(ask, items, batch.concurrency)) as answers:
                async for answer in answers:
                    if answer:
                        with tally.out_of_the_way():
                            await streams.write(answer)
    return NO_RESULT if tally.missing else 0


async def _payload(item: Path | bytes | BadLine, limit: int) -> bytes:
    def read(path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read(limit + 1)

    if isinstance(item, BadLine):
        raise ValueError(item.fault)
    payload = await streams.in_thread(lambda: read(item)) if isinstance(item, Path) else item
    if len(payload) > limit:
        raise streams.too_large(limit)
    return payload


async def _save(path: Path, result: bytes) -> None:
    def save() -> None:
        partial = path.with_name(f".hedgebid-{os.urandom(6).hex()}")
        try:
            partial.write_bytes(result)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    await streams.in_thread(save)


def _as_line(outcome: Outcome[bytes] | None, batch: BatchPlan) -> bytes:
    """A task without a result leaves an empty line, so that the lines stay paired."""
    if batch.files:
        return b""
    return ((outcome and outcome.result) or b"").removesuffix(b"\n") + b"\n"
