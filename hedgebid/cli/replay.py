from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid.tools.recording.replay import ReplayFinding

_VERDICTS = ("same", "late", "different", "partial", "skipped")
# A full search takes seconds for each task that differs, and a new release may change them all.
_SEARCHED_IN_FULL = 10


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or - for standard input.")],
    task: Annotated[
        str | None, typer.Option(help="Replay only this task, and print its messages.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="SECONDS", help="How far times may be apart and still agree.")
    ] = 0.5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Feed a recording to the task state machine, and report where its decisions differ.

    It needs no market and sends nothing. Exit 1 if a task differs, and 2 if the file cannot be
    read or has no task to replay.

    Example: hedgebid replay today.jsonl
    """
    import json
    import math
    import sys
    from dataclasses import asdict

    from hedgebid.tools.recording.cases import cases_in
    from hedgebid.tools.recording.files import BadRecording, read
    from hedgebid.tools.recording.replay import judge
    from hedgebid_broker.logs import log_to_stderr

    if not 0 < tolerance < math.inf:
        fail("--tolerance must be a number of seconds above 0, such as 0.5")
    log_to_stderr()
    findings, different = [], 0
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            for case in cases_in(read(stream, str(file))):
                if task not in (None, case.key, case.key.rpartition(":")[2]):
                    continue
                findings.append(judge(case, tolerance, hasty=different >= _SEARCHED_IN_FULL))
                different += findings[-1].verdict == "different"
                if not as_json:
                    for number, entry in case.lines if task else ():
                        print(f"{number:>6} {entry.line(payloads=False)}")
                    _print(findings[-1])
    except BadRecording as error:
        fail(error)
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"cannot read {file}: {error.strerror}")
    counts = {name: sum(each.verdict == name for each in findings) for name in _VERDICTS}
    if as_json:
        print(json.dumps({**counts, "tasks": [asdict(each) for each in findings]}, indent=2))
    elif findings:
        print(", ".join(f"{count} {name}" for name, count in counts.items()))
    if task and not findings:
        fail(f"{file} has no task {task!r}")
    if counts["skipped"] == len(findings):
        fail(f"{file} has no task to replay: start `hedgebid watch` before the tasks are submitted")
    raise typer.Exit(1 if different else 0)


def _print(finding: "ReplayFinding") -> None:
    if finding.verdict == "same":
        return
    where = f" (line {finding.line})" if finding.line else ""
    print(f"{finding.verdict:<9}  {finding.task}: {finding.detail}{where}")
    if finding.recorded:
        print(f"           recorded: {finding.recorded}")
        print(f"           replayed: {finding.replayed}")
