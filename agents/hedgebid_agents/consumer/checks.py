"""A consumer's verdicts on the results of one task."""

import asyncio
from collections.abc import Callable

from hedgebid_agents.consumer.terms import Request
from hedgebid_agents.link import as_text
from hedgebid_agents.user_code import UserCode, describe
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Check, Verdict

log = get_logger("consumer")


class Checks:
    """Answers every copy of a check, and runs the user's function once for each provider."""

    def __init__(
        self, request: Request, code: UserCode, send: Callable[[str, Verdict], None]
    ) -> None:
        self._request = request
        self._code = code
        self._send = send
        self._verdicts: dict[str, Verdict] = {}
        self._judging: dict[str, asyncio.Task[None]] = {}

    def judge(self, check: Check) -> None:
        """Send the verdict on this result, now or once it is known."""
        if verdict := self._verdicts.get(check.provider):
            self._send(self._request.skill, verdict)
        elif check.provider not in self._judging:
            self._judging[check.provider] = self._code.spawn(self._judge(check))

    def cancel(self) -> None:
        """Stop the checks that still run."""
        for task in self._judging.values():
            task.cancel()

    async def _judge(self, check: Check) -> None:
        fault = await self._find_fault(check)
        self._verdicts[check.provider] = Verdict(
            task=check.task,
            provider=check.provider,
            accept=fault is None,
            detail=fault and as_text(fault),
        )
        self.judge(check)

    async def _find_fault(self, check: Check) -> str | None:
        request = self._request
        try:
            try:
                result = request.returns.read(check.result)
            except ValueError as error:
                return f"the result {error}"
            if request.check is None:
                return None
            answer = await self._code.call(request.check, result)
            return None if answer else f"the consumer's check returned {answer!r:.20}"
        except Exception as error:
            log.warning("the check raised", task=check.task, exc_info=error)
            return f"the consumer's check raised {describe(error)}"
