"""`hedgebid mcp`: the market's skills as the tools of an MCP server."""

import importlib.util
import os
from typing import Annotated, Any

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._terms import with_terms


def require_mcp() -> None:
    """End the command with advice if the MCP SDK is not installed."""
    if importlib.util.find_spec("mcp") is None:
        fail("this needs the extra `mcp`: install it with `pip install 'hedgebid[mcp]'`")


@with_terms("max_silence", "max_duration", "size")
def command(
    limit: Annotated[
        float,
        typer.Option(metavar="AMOUNT", help="The most that all calls of this process may spend."),
    ],
    terms: Any,
) -> None:
    """Serve each skill as an MCP tool, on standard input and output.

    The terms hold for every call. A model's fields are its tool's arguments, and any other
    payload is the argument `payload`. Needs the extra `mcp`.

    Example: hedgebid mcp --value 1 --deadline 30 --max-price 0.1 --limit 5
    """
    require_mcp()
    import asyncio

    from hedgebid.cli.asking import run_to_exit
    from hedgebid.server.mcp.server import SkillServer
    from hedgebid_agents import Consumer
    from hedgebid_agents.consumer.terms import make_request
    from hedgebid_agents.signals import on_stop_signal
    from hedgebid_broker.protocol.money import MAX_AMOUNT

    async def serve() -> int:
        if not 0 <= limit <= MAX_AMOUNT:
            raise ValueError(f"--limit must be an amount from 0 to {MAX_AMOUNT:,}, not {limit:g}")
        make_request("any", b"", None, terms)
        stopping = asyncio.Event()
        async with Consumer() as market:
            serving = asyncio.create_task(SkillServer(market, terms, limit).serve_stdio())
            serving.add_done_callback(lambda _: stopping.set())
            with on_stop_signal(stopping.set):
                await stopping.wait()
        if not serving.done():
            # The tasks are cancelled by now, and nothing can end the SDK's read of standard input.
            os._exit(0)
        serving.result()
        return 0

    run_to_exit(serve)
