"""A task that is under way, as its caller sees it."""

import functools
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic

from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.task import ConsumerTask
from hedgebid_agents.lending import current_lender, lend_place
from hedgebid_agents.values import Codec
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Progress


class TaskHandle(Generic[T]):
    """What `Consumer.submit` returns."""

    def __init__(self, session: ConsumerSession, task: ConsumerTask, returns: Codec) -> None:
        self._session = session
        self._task = task
        self._returns = returns

    @property
    def id(self) -> str:
        """The task id, by which any process of the account can fetch or cancel the task."""
        return self._task.id

    def cancel(self) -> None:
        """Cancel the task, from any thread. Its outcome is `cancelled`, unless it ended first."""
        self._session.at_home(functools.partial(self._task.withdraw))

    async def events(self) -> AsyncIterator[Progress]:
        """The task's steps as they happen, until it ends.

        Each has `event`, `at` (seconds from submission), `provider` and `detail`. The events are
        `waiting`, `called`, `planned`, `hired`, `paid`, `reported`, `answered`, `failed` and
        `cancelled`, and `reported` has the handler's `progress`. One that is lost is not sent
        again, and only the latest 1,000 wait for a reader, so take figures from the outcome.
        """
        task = self._task
        if (events := task.events) is None:
            raise RuntimeError("this task was submitted with events=False")
        while events or not task.ended:
            if events:
                yield events.popleft()
            else:
                await wait_for(self._session, task, lambda: bool(events))

    async def outcome(self) -> Outcome[T]:
        """Wait for the end. Cancelling this wait leaves the task running.

        Raises Refused if the market would not take the task, NoMarket if it fell silent, and
        ValueError if the result does not fit `returns`.
        """
        if not self._task.ended:
            await wait_for(self._session, self._task)
        return outcome_of(self._session, self._task, self._returns)


def leave(handle: TaskHandle[Any]) -> None:
    """Stop waiting for a task. Unlike `cancel`, this lets it go on for another reader."""
    handle._session.give_up(handle._task)


async def wait_for(
    session: ConsumerSession, task: ConsumerTask, condition: Callable[[], bool] = bool
) -> None:
    """Wait until the task ends or the condition holds. A handler lends its place meanwhile."""
    session.check_caller()
    if current_lender.get() is None:  # Spares each chunk of a stream the cost of a context.
        await task.until(condition)
        return
    async with lend_place():
        await task.until(condition)


def outcome_of(session: ConsumerSession, task: ConsumerTask, returns: Codec) -> Outcome[Any]:
    """How a task that has ended is told to its caller, or else the error that ended it."""
    outcome, result = task.outcome, None
    if outcome is None:
        return _without_answer(task)
    if outcome.result is not None:
        try:
            result = returns.read(outcome.result)
        except ValueError as error:
            raise ValueError(f"the result of task {task.id} {error}") from None
    elif outcome.chunks is not None and task.request and not task.request.submit.stream:
        raise Refused("id_reused", f"task {task.id} was a stream, which is not kept: use a new id")
    settled = outcome.settled or task.receipt is not None
    account = task.receipt or outcome
    fetch = None if settled else functools.partial(session.fetch_receipt, task.skill, task.id)
    return Outcome(
        task_id=task.id,
        skill=task.skill,
        status=outcome.status,
        result=result,
        winner=outcome.winner,
        spent=account.spent,
        elapsed=outcome.elapsed,
        hires=account.hires,
        reason=outcome.reason,
        detail=outcome.detail,
        settled=settled,
        chunks=outcome.chunks,
        _fetch_receipt=fetch,
    )


def _without_answer(task: ConsumerTask) -> Outcome[Any]:
    error = task.error
    assert error is not None
    overtook = isinstance(error, Refused) and error.code == "unknown_task"
    if not (overtook and task.request and task.withdrawal):
        raise error
    return Outcome(
        task_id=task.id,
        skill=task.skill,
        status="cancelled",
        result=None,
        winner=None,
        spent=0,
        elapsed=0,
        hires=(),
        reason="withdrawn",
        detail="the task was withdrawn before the market had it",
        settled=True,
    )
