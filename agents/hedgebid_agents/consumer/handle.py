"""A task that is under way."""

import asyncio
import functools
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Generic

from hedgebid_agents import tracing
from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_agents.consumer.session import Buyer
from hedgebid_agents.consumer.task import Order
from hedgebid_agents.consumer.terms import Request
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Progress, task_key


class TaskHandle(Generic[T]):
    """What `Consumer.submit` returns."""

    def __init__(self, buyer: Buyer, order: Order) -> None:
        self._buyer = buyer
        self._order = order
        self._seen: set[int] = set()

    @property
    def id(self) -> str:
        return self._order.task

    def cancel(self) -> None:
        """Withdraw the task. Its outcome is then `cancelled`, unless it ended first."""
        self._order.withdraw()

    async def events(self) -> AsyncIterator[Progress]:
        """The task's steps as they happen, until it ends. A lost one is not sent again."""
        queue = self._order.events
        assert queue is not None
        while (event := await queue.get()) is not None:
            if event.sequence not in self._seen:
                self._seen.add(event.sequence)
                yield event
        queue.put_nowait(None)

    async def outcome(self) -> Outcome[T]:
        """Wait for the end. Cancelling this wait leaves the task running."""
        order = self._order
        await order.ended.wait()
        if order.outcome is None:
            return self._without_answer()
        assert order.request is not None
        outcome, result = order.outcome, None
        if outcome.result is not None:
            try:
                result = order.request.returns.read(outcome.result)
            except ValueError as error:
                raise ValueError(f"the result of task {order.task} {error}") from None
        settled = outcome.settled or order.receipt is not None
        account = order.receipt or outcome
        fetch = functools.partial(self._buyer.fetch_receipt, order.skill, order.task)
        return Outcome(
            task_id=order.task,
            skill=order.skill,
            status=outcome.status,
            result=result,
            winner=outcome.winner,
            spent=account.spent,
            elapsed=outcome.elapsed,
            hires=account.hires,
            reason=outcome.reason,
            detail=outcome.detail,
            settled=settled,
            _fetch_receipt=None if settled else fetch,
        )

    def _without_answer(self) -> Outcome[T]:
        order, error = self._order, self._order.error
        assert error is not None
        if not (order.withdrawing and isinstance(error, Refused) and error.code == "unknown_task"):
            raise error
        return Outcome(
            task_id=order.task,
            skill=order.skill,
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


async def start_task(buyer: Buyer, request: Request) -> TaskHandle[T]:
    submit = request.submit
    parent = tracing.headers_of(submit.trace)
    key = task_key(buyer.address.name, submit.task)
    span = tracing.Span(f"outsource {request.skill}", "CLIENT", parent, key)
    if span.headers != parent:
        traced = submit.model_copy(update={"trace": tracing.context_of(span.headers)})
        request = replace(request, submit=traced)
    try:
        order = await buyer.place(request)
    except BaseException:
        span.end("unsent", failed=True)
        raise
    order.span = span
    if submit.progress:
        order.events = asyncio.Queue()
    return TaskHandle(buyer, order)
