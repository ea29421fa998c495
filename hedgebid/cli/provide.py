from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_agents.handlers.command import CommandHandler
    from hedgebid_agents.handlers.endpoint import HttpHandler


def command(
    name: Annotated[str, typer.Option(help="The provider's account.")],
    skill: Annotated[str, typer.Option(help="The kind of task that it does.")],
    cost: Annotated[float, typer.Option(help="What one hire costs you. No hire pays less.")],
    program: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- CMD...", help="Runs once per hire, with no shell."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The median time that the work takes.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="URL", help="POST each payload here, in place of CMD.")
    ] = None,
    header: Annotated[
        list[str] | None,
        typer.Option(help="A header for --http. $NAME in it is read from the environment."),
    ] = None,
    concurrency: Annotated[
        int, typer.Option(help="The most open bids and running hires at once.")
    ] = 16,
    drain_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long hires may run on after a signal.")
    ] = 30,
    log_level: Annotated[
        str, typer.Option(envvar="HEDGEBID_LOG_LEVEL", help="debug, info, warning or error.")
    ] = "info",
) -> None:
    """Sell a command or an HTTP endpoint as a skill.

    CMD gets the payload on standard input and prints the result. A non-zero exit is a failure,
    and a cancel ends its process group. SIGINT or SIGTERM drains; a second one stops at once.

    Example: hedgebid provide --name zip-1 --skill gzip --cost 0.02 --duration 0.1 -- gzip -c
    """
    import asyncio

    from hedgebid_agents import Provider
    from hedgebid_agents.signals import serve_until_stopped
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.logs import log_to_stderr

    if (http is None) == (not program):
        fail("give either a command after `--`, such as `-- gzip -c`, or --http URL")
    if header and http is None:
        fail("--header goes with --http: a command reads its own environment")
    try:
        log_to_stderr(log_level)
        provider = Provider(name, concurrency=concurrency, drain_timeout=drain_timeout)
        handler = _handler(program or [], http, header or [])
        provider.skill(skill, cost=cost, duration=duration)(handler)
    except ValueError as error:
        fail(error)

    async def serve() -> None:
        async with handler:
            await serve_until_stopped(
                provider, lambda: print(f"{name} is ready to provide {skill}", flush=True)
            )

    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve())
    except HedgebidError as error:
        fail(error)


def _handler(
    program: list[str], url: str | None, headers: list[str]
) -> "CommandHandler | HttpHandler":
    if url is None:
        from hedgebid_agents.handlers.command import CommandHandler

        return CommandHandler(program)
    from hedgebid_agents.handlers.endpoint import HttpHandler

    return HttpHandler(url, headers)
