import json
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgebid.cli import _openai_options as models
from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_agents.handlers.command import CommandHandler
    from hedgebid_agents.handlers.endpoint import HttpHandler

_MAX_SCHEMA_FILE = 1 << 20


def command(
    name: Annotated[str | None, typer.Option(help="The provider's account.")] = None,
    cost: Annotated[
        float | None, typer.Option(help="What one hire costs you. No hire pays less.")
    ] = None,
    program: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- CMD...", help="Runs once per hire, with no shell."),
    ] = None,
    skill: Annotated[
        str | None, typer.Option(help="The kind of task that it does. With --mcp, the one tool.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The median time that the work takes.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="URL", help="POST each payload here, in place of CMD.")
    ] = None,
    mcp: Annotated[
        bool,
        typer.Option("--mcp", help="Sell an MCP server's tools. CMD starts it, or is its URL."),
    ] = False,
    header: Annotated[
        list[str] | None,
        typer.Option(help="A header for --http. $NAME in it is read from the environment."),
    ] = None,
    stream: Annotated[
        bool, typer.Option(help="Pass output on as it comes, to a consumer that streams.")
    ] = True,
    rate: Annotated[
        float,
        typer.Option(help="Added to --cost for each unit of a task's size, or else each byte."),
    ] = 0,
    standing: Annotated[
        bool, typer.Option("--standing", help="Lodge the bid once, and be hired with no call.")
    ] = False,
    posted: Annotated[
        bool, typer.Option("--posted", help="Also sell at posted prices, which shows your bid.")
    ] = False,
    tag: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A fact that consumers can require. Repeatable."),
    ] = None,
    description: Annotated[
        str | None, typer.Option(help="What the skill does, for consumers.")
    ] = None,
    payload_schema: Annotated[
        str | None, typer.Option(metavar="JSON|FILE", help="The payload's JSON Schema, to show.")
    ] = None,
    result_schema: Annotated[
        str | None, typer.Option(metavar="JSON|FILE", help="The result's JSON Schema, to show.")
    ] = None,
    openai: models.BaseUrl = None,
    model: models.Model = None,
    input_price: models.InputPrice = None,
    output_price: models.OutputPrice = None,
    key_variable: models.KeyVariable = None,
    max_tokens: models.MaxTokens = None,
    context_tokens: models.ContextTokens = None,
    endpoints: models.Endpoints = None,
    concurrency: Annotated[
        int | None,
        typer.Option(help="The most hires that run at once. Default: 16, or 1,024 for a model."),
    ] = None,
    drain_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long hires may run on after a signal.")
    ] = 30,
    log_level: Annotated[
        str, typer.Option(envvar="HEDGEBID_LOG_LEVEL", help="debug, info, warning or error.")
    ] = "info",
) -> None:
    """Sell a command, an HTTP endpoint, a language model or an MCP server's tools as skills.

    CMD gets the payload on standard input and prints the result. A non-zero exit is a failure,
    and a cancel ends its process group. SIGINT or SIGTERM drains; a second one stops at once.

    Example: hedgebid provide --name zip-1 --skill gzip --cost 0.02 --duration 0.1 -- gzip -c
    """
    from hedgebid.cli._terms import parse_tags
    from hedgebid.cli.mcp import require_mcp
    from hedgebid_agents import Provider
    from hedgebid_agents.signals import run_own_loop, serve_until_stopped
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.logs import log_to_stderr
    from hedgebid_broker.processes import settle_collector

    of_model: dict[str, Any] = {
        "url": openai,
        "model": model,
        "input_price": input_price,
        "output_price": output_price,
        "key_variable": key_variable,
        "max_tokens": max_tokens,
        "context_tokens": context_tokens,
    }
    if endpoints or any(each is not None for each in of_model.values()):
        priced = cost is not None or rate or standing
        if priced or program or http or mcp or header or payload_schema or result_schema:
            fail(
                "a language model is priced by its tokens and takes OpenAI's requests: leave out "
                "--cost, --rate, --standing, --http, --mcp, --header, schemas and CMD"
            )
        of_model |= {"skill": skill, "description": description, "concurrency": concurrency}
        try:
            log_to_stderr(log_level)
            of_model |= {"median_seconds": duration, "tags": parse_tags("--tag", tag or [])}
            return models.provide_models(endpoints, name, of_model, drain_timeout)
        except (HedgebidError, ValueError) as error:
            fail(error)
    if name is None or cost is None:
        fail("give --name, the provider's account, and --cost, what one hire costs you")
    if (http is None) == (not program):
        fail("give either a command after `--`, such as `-- gzip -c`, or --http URL")
    if header and http is None and not mcp:
        fail("--header goes with --http: a command reads its own environment")
    if mcp:
        require_mcp()
    elif skill is None:
        fail("give --skill, the kind of task that it does")

    async def serve() -> None:
        tags = parse_tags("--tag", tag or [])
        places = 16 if concurrency is None else concurrency
        provider = Provider(name, concurrency=places, drain_timeout=drain_timeout, tags=tags)
        offer: dict[str, Any] = {
            "cost": cost,
            "rate": rate,
            "duration": duration,
            "standing": standing,
            "posted": posted,
            "description": description,
            "payload_schema": _schema("--payload-schema", payload_schema),
            "result_schema": _schema("--result-schema", result_schema),
            "metered": False,
        }
        async with AsyncExitStack() as stack:
            if mcp:
                from hedgebid_agents.handlers.mcp import McpServer

                server = McpServer(program or [str(http)], header or [])
                await stack.enter_async_context(server)
                sold = ", ".join(server.offer(provider, skill, **offer))
            else:
                handler, sold = _handler(program or [], http, header or [], stream), str(skill)
                provider.skill(sold, **offer)(handler)
                await stack.enter_async_context(handler)
            settle_collector()
            await serve_until_stopped(
                provider, on_ready=lambda: print(f"{name} is ready to provide {sold}", flush=True)
            )

    try:
        log_to_stderr(log_level)
        run_own_loop(serve())
    except (HedgebidError, ValueError) as error:
        fail(error)


def _handler(
    program: list[str], url: str | None, headers: list[str], stream: bool
) -> "CommandHandler | HttpHandler":
    if url is None:
        from hedgebid_agents.handlers.command import CommandHandler

        return CommandHandler(program, stream=stream)
    from hedgebid_agents.handlers.endpoint import HttpHandler

    return HttpHandler(url, headers, stream=stream)


def _schema(flag: str, given: str | None) -> str | None:
    """The JSON text that a flag holds, or that its file does."""
    from hedgebid_broker.protocol.schemas import read_schema

    if given is None:
        return None
    try:
        if not given.lstrip().startswith("{"):
            with Path(given).open("rb") as file:
                data = file.read(_MAX_SCHEMA_FILE)
            given = data.decode(json.detect_encoding(data))
        read_schema(given)
    except OSError as error:
        raise ValueError(f"{flag} must be a JSON object or a file ({error.strerror})") from None
    except UnicodeError:
        raise ValueError(f"{flag} must be in UTF-8") from None
    except ValueError as error:
        raise ValueError(f"{flag} {error}") from None
    return given
