from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid.tools.conformance.exam import CheckReport
    from hedgebid_broker.protocol.payload import Payload

_INTERRUPTED = 130


class PayloadType(StrEnum):
    text = "text"
    json = "json"
    bytes = "bytes"


def command(
    program: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- CMD...", help="Starts the provider, with no shell."),
    ] = None,
    name: Annotated[str, typer.Option(help="The provider's account.")] = "provider",
    skill: Annotated[
        str | None, typer.Option(help="The skill to hire.", show_default="its first")
    ] = None,
    payload: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What to hire it for.", show_default="the text 'hello'"),
    ] = None,
    payload_type: Annotated[
        PayloadType, typer.Option(help="How the payload is sent.")
    ] = PayloadType.text,
    max_price: Annotated[float, typer.Option(help="The max price in each call.")] = 100,
    deadline: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest wait for a result.")
    ] = 30,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest wait for any other answer.")
    ] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check that a provider, in any language, follows the protocol.

    It plays the auctioneer on a temporary broker of its own, and starts CMD with HEDGEBID_URL,
    HEDGEBID_USER and HEDGEBID_PASSWORD set. With no CMD it prints them and waits. The provider
    really does its work, six to fifteen times. Exit 1 if a check fails.

    Example: hedgebid conform -- node provider.js
    """
    import asyncio
    import json
    from dataclasses import asdict

    from hedgebid.tools.conformance.examiner import ExamOptions
    from hedgebid.tools.conformance.session import conform
    from hedgebid_agents.signals import on_stop_signal
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.protocol.money import MAX_PRICE

    limits = ("--max-price", max_price, MAX_PRICE), ("--deadline", deadline, 86_400)
    for flag, number, most in (*limits, ("--timeout", timeout, 3600)):
        if not 0 < number <= most:
            fail(f"{flag} must be above 0 and at most {most:,}")
    cargo = _read_payload(payload, payload_type)
    options = ExamOptions(
        payload=cargo, skill=skill, max_price=max_price, deadline=deadline, timeout=timeout
    )

    async def run() -> "list[CheckReport]":
        show = (lambda _: None) if as_json else _print
        session = asyncio.create_task(conform(program or [], name, options, show))
        with on_stop_signal(session.cancel):
            return await session

    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            reports = runner.run(run())
    except HedgebidError as error:
        fail(error)
    except asyncio.CancelledError:
        fail("interrupted before the checks were done", _INTERRUPTED)
    statuses = [report.status for report in reports]
    counts = {status: statuses.count(status) for status in ("passed", "failed", "skipped")}
    if as_json:
        print(json.dumps({**counts, "checks": [asdict(report) for report in reports]}, indent=2))
    else:
        print(", ".join(f"{count} {status}" for status, count in counts.items()))
    raise typer.Exit(1 if counts["failed"] else 0)


def _read_payload(path: Path | None, kind: PayloadType) -> "Payload":
    from pydantic_core import from_json

    from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD, Payload, max_message_size

    content = b'"hello"' if kind is PayloadType.json else b"hello"
    try:
        if path:
            with path.open("rb") as file:
                content = file.read(DEFAULT_MAX_PAYLOAD + 1)
        if len(content) > DEFAULT_MAX_PAYLOAD:
            fail(f"{path} has more than {DEFAULT_MAX_PAYLOAD:,} bytes: give a smaller payload")
        if kind is PayloadType.bytes:
            return Payload.of_bytes(content)
        text = content.decode("utf-8-sig")
        if kind is PayloadType.json:
            from_json(text, allow_inf_nan=False)
        payload = Payload(type="json" if kind is PayloadType.json else "text", data=text)
        if len(payload.model_dump_json().encode()) > max_message_size(DEFAULT_MAX_PAYLOAD) - 1024:
            raise ValueError("too many control characters")
        return payload
    except OSError as error:
        fail(f"cannot read {path}: {error.strerror}")
    except ValueError as error:
        fail(f"{path} cannot be sent as {kind} ({error}): mend it, or use --payload-type bytes")


def _print(report: "CheckReport") -> None:
    word = "FAILED" if report.status == "failed" else report.status
    print(
        f"{word:<8}{report.check:<20}{report.detail or ''}".rstrip(),
        *report.messages,
        sep="\n",
        flush=True,
    )
