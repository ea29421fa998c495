"""The tasks of one step: finding those of an earlier run, and running the rest."""

import asyncio
import itertools
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from hedgebid_agents.consumer.chains.steps import Step, task_id_of
from hedgebid_agents.consumer.handle import TaskHandle
from hedgebid_agents.consumer.outcome import Outcome
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.user_code import UserCode, describe
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol import messages

Item = TypeVar("Item")

# How long a result waits for a verdict, in case the chain is run again. The market allows no more.
_RESUME_SECONDS = 3600
# A stored task keeps its own terms. These only make the repeated submission well-formed.
_REPEAT = {"value": 0, "deadline": 1, "max_price": 0}


@dataclass
class Branch:
    """One payload of a step, with the tasks that were run for it."""

    payload: Any
    size: int
    task_id: str
    exists: bool = False
    """Whether the market has the task already, and it is still running."""
    outcome: Outcome[Any] | None = None
    abandoned: list[Outcome[Any]] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        """Whether it has ended without a result."""
        return self.outcome is not None and self.outcome.status != "completed"


class StepTasks:
    """Runs one step. The first task that ends without a result cancels the others."""

    def __init__(
        self,
        session: ConsumerSession,
        step: Step,
        terms: Mapping[str, Any],
        check_timeout: float,
        resumable: bool,
    ) -> None:
        self._session = session
        self._step = step
        self._terms = terms
        self._check_timeout = check_timeout
        self._resumable = resumable
        self._running: set[TaskHandle[Any]] = set()
        self.first_failure: Branch | None = None

    async def recall(self, branches: Sequence[Branch]) -> None:
        """Fill in what earlier runs of the chain left in the market."""
        await _for_each(self._recall, branches, self._step.concurrency)
        self.first_failure = next((branch for branch in branches if branch.failed), None)

    async def run(
        self, branches: Sequence[Branch], terms_for: Callable[[Branch], Mapping[str, Any] | None]
    ) -> None:
        """Run the branches that have no outcome. `terms_for` gives None once it is too late."""

        async def run_one(branch: Branch) -> None:
            if self.first_failure is not None:
                return
            terms = _REPEAT if branch.exists else terms_for(branch)
            if terms is not None:
                branch.outcome = await self._outsource(branch, terms, self._step.returns)
            if (terms is None or branch.failed) and self.first_failure is None:
                self.first_failure = branch
                for handle in self._running:
                    handle.cancel()

        unended = [branch for branch in branches if branch.outcome is None]
        # Those of an earlier run come first: they may be waiting for a verdict.
        unended.sort(key=lambda branch: not branch.exists)
        await _for_each(run_one, unended, self._step.concurrency)

    async def _recall(self, branch: Branch) -> None:
        first_id = branch.task_id
        for attempt in itertools.count(1):
            try:
                news = await self._session.inquire(
                    self._step.skill, messages.Fetch(task=branch.task_id)
                )
            except Refused as refusal:
                if refusal.code == "unknown_task":
                    return
                raise
            if not isinstance(news, messages.OutcomeMessage):
                branch.exists = True
                return
            if news.status == "completed":
                branch.outcome = await self._stored_result(branch)
                return
            # Submitted again, because only then does the market compare the payloads.
            outcome = await self._outsource(branch, _REPEAT, None)
            if not _may_run_again(outcome):
                branch.outcome = replace(outcome, detail=f"{outcome.detail} ({_PAID_BEFORE})")
                return
            branch.abandoned.append(outcome)
            branch.task_id = task_id_of(first_id, f"r{attempt}")

    async def _stored_result(self, branch: Branch) -> Outcome[Any]:
        try:
            outcome = await self._outsource(branch, _REPEAT, self._step.returns)
        except ValueError as misfit:
            outcome, fault = await self._outsource(branch, _REPEAT, bytes), str(misfit)
        else:
            fault = await find_fault(self._step.check, outcome.result) or ""
        if not fault:
            return outcome
        detail = f"its stored result is refused: {fault} ({_PAID_BEFORE})"
        return replace(outcome, status="failed", result=None, reason="bad_result", detail=detail)

    async def _outsource(
        self, branch: Branch, own: Mapping[str, Any], returns: Any
    ) -> Outcome[Any]:
        terms = {**self._terms, **own, "task_id": branch.task_id}
        terms["check_timeout"] = _RESUME_SECONDS if self._resumable else self._check_timeout
        # An earlier run may have asked for verdicts, though this one has no check.
        if self._step.check is not None or branch.exists:
            terms["check"] = self._check_in_time
        request = make_request(self._step.skill, branch.payload, returns, cast(Terms, terms))
        task = await self._session.submit(request)
        handle: TaskHandle[Any] = TaskHandle(self._session, task, request.returns)
        self._running.add(handle)
        try:
            return await handle.outcome()
        finally:
            self._running.discard(handle)
            handle.cancel()

    async def _check_in_time(self, result: Any) -> object:
        # The market may wait longer than the user allowed, so the limit is kept here.
        async with asyncio.timeout(self._check_timeout):
            return self._step.check is None or await UserCode().call(self._step.check, result)


_PAID_BEFORE = "an earlier run paid for this step: give the Step another name to buy it again"


async def find_fault(check: Callable[[Any], object] | None, result: Any) -> str | None:
    """Why the check refuses a result that is already paid for, or None if it does not."""
    if check is None:
        return None
    try:
        answer = await UserCode().call(check, result)
    except Exception as error:
        return f"the check raised {describe(error)}"
    return None if answer else f"the check returned {answer!r:.20}"


def _may_run_again(outcome: Outcome[Any]) -> bool:
    """A task that cost nothing, or that its own consumer cancelled, has not had its chance."""
    return outcome.status == "cancelled" or not outcome.spent


async def _for_each(
    action: Callable[[Item], Coroutine[Any, Any, None]], items: Sequence[Item], concurrency: int
) -> None:
    async def work(queue: Iterable[Item]) -> None:
        for item in queue:
            await action(item)

    if len(items) == 1:
        return await work(items)
    shared = iter(items)
    workers = [asyncio.create_task(work(shared)) for _ in range(min(concurrency, len(items)))]
    try:
        await asyncio.gather(*workers)
    finally:
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
