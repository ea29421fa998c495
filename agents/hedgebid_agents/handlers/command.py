"""A command as a handler: the payload on its standard input, the result from its output."""

import errno
import os
import shutil
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from typing import Self

from hedgebid_agents.handlers.child import Child
from hedgebid_agents.handlers.output import deliver
from hedgebid_agents.handlers.reaper import Reaper
from hedgebid_agents.provider.job import Job, JobFailed

_HARMLESS = ("HEDGEBID_DIR", "HEDGEBID_CA_FILE", "HEDGEBID_LOG_LEVEL")


def _is_passed_on(variable: str) -> bool:
    """A command works on strangers' payloads, so it gets none of the market's secrets."""
    ours = variable.startswith("HEDGEBID_") or variable in ("TRACEPARENT", "TRACESTATE")
    return not ours or variable in _HARMLESS


class CommandHandler:
    """Use it inside `async with`, which sees to it that no command outlives this process.

    With `stream`, a consumer that streams gets the output as it is written. Raises ValueError if
    the command cannot be found.
    """

    def __init__(self, arguments: Sequence[str], *, stream: bool = True) -> None:
        if shutil.which(arguments[0]) is None:
            hint = "check its name, its permissions and PATH"
            if " " in arguments[0]:
                hint = "there is no shell, so leave out the quotes or use `-- sh -c '...'`"
            raise ValueError(f"cannot run {arguments[0]!r}: {hint}")
        self._arguments = list(arguments)
        self._environment = {k: v for k, v in os.environ.items() if _is_passed_on(k)}
        self._stream = stream
        self._reaper = Reaper()

    async def __aenter__(self) -> Self:
        self._reaper.__enter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._reaper.__exit__()

    async def __call__(self, payload: bytes, job: Job) -> bytes | AsyncIterator[bytes]:
        return await deliver(self._run(payload, job), job, "the output", may_stream=self._stream)

    async def _run(self, payload: bytes, job: Job) -> AsyncGenerator[bytes, None]:
        environment = self._environment | {name.upper(): text for name, text in job.trace.items()}
        environment |= {"HEDGEBID_TASK": job.task, "HEDGEBID_TIME_LEFT": f"{job.time_left:.3f}"}
        try:
            child = Child(self._arguments, environment, payload)
        except OSError as error:
            hint = " (a script needs a #! line)" if error.errno == errno.ENOEXEC else ""
            raise JobFailed(f"the command could not start: {error.strerror}{hint}") from None
        self._reaper.watch(child.group)
        try:
            while output := await child.read():
                yield output
            status = await child.wait()
        finally:
            try:
                await child.end()
            finally:
                self._reaper.forget(child.group)
        if status != 0:
            how = f"exit status {status}" if status > 0 else f"killed by signal {-status}"
            last_words = child.stderr_tail.decode(errors="replace").strip().splitlines()[-1:]
            raise JobFailed(": ".join([how, *last_words]))
