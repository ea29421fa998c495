"""A request from its login to its answer, and what becomes of its task if it gets no further."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from hedgebid.server.gateway.callers import Caller
from hedgebid.server.gateway.pool import RETRY, Pool, Session, forbidden
from hedgebid.server.gateway.requests import body_of, credentials_of, task_id_of
from hedgebid_agents import Outcome, TaskHandle
from hedgebid_agents.values import payload_of
from hedgebid_broker.errors import NoMarket, Refused
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.transport.urls import BrokerUrl
from hedgebid_marketplace.web.problems import HttpProblem
from hedgebid_marketplace.web.server import most_connections

T = TypeVar("T")

_WITHDRAW_WITHIN = 1.0
_STATUS = {
    "insufficient_funds": 402,
    "unknown_task": 404,
    "forgotten": 410,
    "too_large": 413,
    "id_reused": 422,
    "rate_limited": 429,
    "too_many_tasks": 429,
    "unavailable": 503,
}
_AGAIN = "repeat the request with the same Idempotency-Key to learn the outcome"


def most_per_account() -> int:
    """Half of the connections, so that one account leaves room for health checks and others."""
    return most_connections() // 2


class PendingRequest:
    """One request of a caller who has logged in."""

    def __init__(self, request: Request, session: Session) -> None:
        self.request = request
        self.session = session
        self.consumer = session.consumer
        key = task_id_of(request)
        self.keyed = key is not None
        self.task_id = key or secrets.token_hex(10)
        self.answered = asyncio.Event()
        self.cancel: Callable[[], object] | None = None
        """Withdraws a task that nobody could collect later."""

    def forget_key(self) -> None:
        """For a result that is not stored, and so cannot be had again."""
        self.keyed, self.task_id = False, secrets.token_hex(10)

    async def body(self) -> bytes:
        return await body_of(self.request, max_message_size(self.consumer.max_payload))

    def terms(self) -> dict[str, Any]:
        """Those that the headers give."""
        trace = {name: self.request.headers.get(name, "") for name in ("traceparent", "tracestate")}
        return {"task_id": self.task_id, "trace": trace}

    async def outsource(self, skill: str, payload: Any, **terms: Any) -> Outcome[Any]:
        """The outcome. If the client hangs up, the task goes on only if it has a key."""
        self.session.check_may_outsource(skill)
        handle: TaskHandle[Any] | None = None

        async def run() -> Outcome[Any]:
            nonlocal handle
            async with self.turn():
                with self.checking(payload):
                    handle = await self.consumer.submit(
                        skill, payload, events=False, **self.terms(), **terms
                    )
                if not self.keyed:
                    self.cancel = handle.cancel
                try:
                    return await handle.outcome()
                except ValueError as error:
                    raise HttpProblem(502, "bad_result", f"{error}: tell the provider") from None

        waiting = asyncio.create_task(run())
        try:
            await self.while_connected(asyncio.wait([waiting]))
            return waiting.result()
        except ClientDisconnect:
            if handle and self.keyed:
                # This keeps the session open, whose closing would withdraw the task.
                return await waiting
            raise
        finally:
            waiting.cancel()
            if handle:
                handle.cancel()

    async def while_connected(self, work: Coroutine[Any, Any, T]) -> T:
        """Cancels `work` and raises ClientDisconnect if the client hangs up first."""
        working = asyncio.create_task(work)
        hang_up = asyncio.create_task(self._hang_up())
        try:
            await asyncio.wait([working, hang_up], return_when=asyncio.FIRST_COMPLETED)
            if working.done():
                return working.result()
            raise ClientDisconnect
        finally:
            hang_up.cancel()
            if working.cancel():
                await asyncio.wait([working])

    async def _hang_up(self) -> None:
        while (await self.request.receive())["type"] != "http.disconnect":
            pass

    def turn(self) -> contextlib.AbstractAsyncContextManager[None]:
        """For sending the task and awaiting it. Raises HttpProblem if the market says nothing."""
        return self.session.pacer.turn(self.session.transport.answered(self.task_id))

    @contextlib.contextmanager
    def checking(self, payload: Any = "") -> Iterator[None]:
        """Makes the consumer's objections to a payload or to terms the caller's fault."""
        try:
            yield
        except ValueError as error:
            with contextlib.suppress(ValueError):
                if payload_of(payload).size > self.consumer.max_payload:
                    raise HttpProblem(413, "too_large", str(error)) from None
            raise HttpProblem(400, "malformed", str(error)) from None


class OpenRequests:
    """Lets requests in, within each account's share."""

    def __init__(self, broker: BrokerUrl) -> None:
        self._broker = broker
        self._pool = Pool()
        self._by_account: dict[str, set[PendingRequest]] = {}
        self._closing = False

    @contextlib.asynccontextmanager
    async def admit(self, request: Request) -> AsyncIterator[PendingRequest]:
        """Raises HttpProblem, also in place of the market's refusals inside the block."""
        # A browser would add the credentials that it remembers to any site's request.
        if "origin" in request.headers:
            raise HttpProblem(403, "cross_site", "web pages may not use the market: use a server")
        caller = Caller(self._broker, *credentials_of(request))
        if self._closing:
            raise HttpProblem(503, "unavailable", f"the auctioneer is stopping: {_AGAIN}", RETRY)
        try:
            async with self._pool.session(caller) as session:
                with self._counting(caller.name, PendingRequest(request, session)) as pending:
                    yield pending
        except ClientDisconnect:
            raise HttpProblem(400, "hung_up", "the client has closed the connection") from None
        except Refused as refusal:
            status = _STATUS.get(refusal.code, 400)
            again = RETRY if status in (429, 503) else None
            raise HttpProblem(status, refusal.code, refusal.detail, again) from None
        except (NoMarket, RuntimeError) as error:
            if "but not as a consumer" in str(error):
                raise forbidden("the role `consumer` or this skill") from None
            if isinstance(error, RuntimeError) and not self._closing:
                raise
            raise HttpProblem(
                503, "unavailable", f"the market has stopped: {_AGAIN}", RETRY
            ) from None

    async def close(self) -> None:
        self._closing = True
        lost = [each for some in self._by_account.values() for each in some if each.cancel]
        for pending in lost:
            assert pending.cancel is not None
            pending.cancel()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WITHDRAW_WITHIN):
                for pending in lost:
                    await pending.answered.wait()
        await self._pool.close()

    @contextlib.contextmanager
    def _counting(self, account: str, pending: PendingRequest) -> Iterator[PendingRequest]:
        others = self._by_account.setdefault(account, set())
        if len(others) >= most_per_account():
            detail = f"this account has {len(others)} requests open: wait for some"
            raise HttpProblem(429, "too_many_tasks", detail, RETRY)
        others.add(pending)
        try:
            yield pending
        finally:
            pending.answered.set()
            others.remove(pending)
            if not others:
                del self._by_account[account]
