"""One run of `hedgebid conform`, from the broker's start to the last report."""

import asyncio
import contextlib
import math
import sys
from collections.abc import Callable, Sequence

from hedgebid.tools.conformance.exam import CheckReport, examine, meet, printable
from hedgebid.tools.conformance.examiner import Examiner, ExamOptions
from hedgebid.tools.conformance.sandbox import ExaminedProcess, launch, open_sandbox
from hedgebid_broker.errors import HedgebidError

# A provider may have a runtime to start or a model to load.
_START_SECONDS = 60


async def conform(
    program: Sequence[str],
    name: str,
    options: ExamOptions,
    on_report: Callable[[CheckReport], None],
) -> list[CheckReport]:
    """With no `program`, waits for the user to start a provider. Raises HedgebidError."""
    reports: list[CheckReport] = []
    async with open_sandbox(name, options) as (examiner, variables):
        with launch(program, variables) if program else contextlib.nullcontext() as candidate:
            try:
                if candidate:
                    await _meet_process(examiner, candidate)
                else:
                    _invite(variables)
                    await meet(examiner, math.inf)
                async for report in examine(examiner, candidate.is_gone if candidate else bool):
                    reports.append(report)
                    on_report(report)
            finally:
                failed = not reports or any(report.status == "failed" for report in reports)
                if failed and candidate and (lines := candidate.last_words()):
                    _say("The provider's last output:", *(f"  {printable(each)}" for each in lines))
    return reports


async def _meet_process(examiner: Examiner, candidate: ExaminedProcess) -> None:
    meeting = asyncio.create_task(meet(examiner, max(_START_SECONDS, examiner.options.timeout)))
    ending = asyncio.create_task(candidate.ended())
    try:
        await asyncio.wait([meeting, ending], return_when=asyncio.FIRST_COMPLETED)
        if not meeting.done():
            raise HedgebidError(
                f"the provider exited with status {ending.result()} before it said hello: "
                "if its name is fixed in its code, give that name with --name"
            )
        meeting.result()
    finally:
        meeting.cancel()
        ending.cancel()


def _invite(variables: dict[str, str]) -> None:
    needed = (f"  export {k}={v}" for k, v in variables.items() if k != "HEDGEBID_DIR")
    _say("Start your provider with these variables:", *needed, "ready: waiting for its hello")


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)
