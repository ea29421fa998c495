from typing import Annotated

import typer


def command(
    skill: Annotated[str, typer.Argument(help="The task's skill.")],
    task_id: Annotated[str, typer.Argument(metavar="ID", help="As `ask --detach` printed it.")],
    cancel: Annotated[
        bool, typer.Option("--cancel", help="Cancel the task, unless it has ended.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the outcome, with the result inside it.")
    ] = False,
) -> None:
    """Wait for a task that this account submitted earlier and print its result, or cancel it.

    Exits as `ask` does, but with 0 for a task that it cancelled. Ctrl-C leaves the task running.

    Example: hedgebid fetch gzip 5d41402abc4b2a76b971 > notes.txt.gz
    """
    from hedgebid.cli import asking

    asking.run_to_exit(lambda: asking.fetch(skill, task_id, cancel=cancel, whole=as_json))
