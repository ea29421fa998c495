from pathlib import Path
from typing import Annotated, Any

import typer

from hedgebid.cli._terms import trace_from_environment, with_terms

_BATCH = "Batches"


@with_terms()
def command(
    skill: Annotated[str, typer.Argument(help="The kind of task.")],
    terms: Any,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="A batch: one task for each file.", readable=False),
    ] = None,
    task_id: Annotated[
        str | None,
        typer.Option("--id", "--task-id", help="The same id again gets the same outcome, unpaid."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the outcome, with the result inside it.")
    ] = False,
    stream: Annotated[
        bool,
        typer.Option("--stream", help="Print the result as it is made. The deadline is its start."),
    ] = False,
    detach: Annotated[
        bool,
        typer.Option("--detach", help="Print the task's id once it is stored, for `fetch`."),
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
    from hedgebid.cli import asking

    async def ask() -> int:
        if (stream or detach) and (files or lines or (stream and detach)):
            raise ValueError("--stream and --detach each take one task, and not each other")
        given = terms | {"task_id": task_id, "trace": trace_from_environment()}
        wanted = asking.Asking(skill, given, as_json)
        if batch := asking.plan_batch(wanted, files or [], lines, out, concurrency):
            return await asking.ask_batch(wanted, batch)
        one = asking.ask_stream if stream else asking.ask_detached if detach else asking.ask_once
        return await one(wanted)

    asking.run_to_exit(ask)
