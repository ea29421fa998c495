from pathlib import Path
from typing import Annotated, Any

import typer

from hedgebid.cli._exit import fail

_BATCH = "Batches"


def command(
    skill: Annotated[str, typer.Argument(help="The kind of task.")],
    value: Annotated[float, typer.Option(help="What a result by the deadline is worth to you.")],
    deadline: Annotated[float, typer.Option(metavar="SECONDS", help="When the result is due.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="A batch: one task for each file.", readable=False),
    ] = None,
    max_price: Annotated[
        float | None,
        typer.Option(help="The most one hire is paid. Needed unless the operator set a prior."),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(help="The most all hires of a task are paid.")
    ] = None,
    mechanism: Annotated[str | None, typer.Option(help="wgpa, single or simultaneous.")] = None,
    description: Annotated[
        str | None, typer.Option(help="Public text for providers to bid on.")
    ] = None,
    task_class: Annotated[
        str | None, typer.Option("--class", help="Durations are learned apart for each class.")
    ] = None,
    task_id: Annotated[
        str | None, typer.Option("--id", help="The same id again gets the same outcome, unpaid.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the receipt, with the result inside it.")
    ] = False,
    lines: Annotated[
        bool,
        typer.Option("--lines", help="One task for each line of input.", rich_help_panel=_BATCH),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where each file's result goes.", rich_help_panel=_BATCH),
    ] = None,
    concurrency: Annotated[
        int, typer.Option(min=1, help="The most tasks at once.", rich_help_panel=_BATCH)
    ] = 8,
) -> None:
    """Outsource a task: the payload from standard input, the result to standard output.

    Exits 0 with a result, 1 without, and 2 for bad input or no market. Ctrl-C cancels the task.

    Example: hedgebid ask gzip --value 1 --deadline 5 --max-price 0.1 < notes.txt > notes.txt.gz
    """
    import asyncio
    import os

    from hedgebid.cli.asking import Asking, ask_batch, ask_once, plan_batch, printable
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.logs import log_to_stderr

    terms: Any = {
        "value": value,
        "deadline": deadline,
        "max_price": max_price,
        "budget": budget,
        "mechanism": mechanism,
        "description": description,
        "task_class": task_class,
        "task_id": task_id,
        "trace": {name: os.environ.get(name.upper(), "") for name in ("traceparent", "tracestate")},
    }
    log_to_stderr("warning")
    try:
        asking = Asking(skill, terms, as_json)
        batch = plan_batch(asking, files or [], lines, out, concurrency)
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            status = runner.run(ask_batch(asking, batch) if batch else ask_once(asking))
    except BrokenPipeError:
        status = 1
    except (HedgebidError, ValueError, OSError) as error:
        fail(printable(str(error)))
    raise typer.Exit(status)
