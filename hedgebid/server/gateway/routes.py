"""From a request to its task's outcome."""

import asyncio
import contextlib
import secrets
from collections import Counter
from dataclasses import dataclass
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from hedgebid.server.gateway.bodies import TaskOutcome
from hedgebid.server.gateway.line import Caller
from hedgebid.server.gateway.openapi import describe
from hedgebid.server.gateway.pool import RETRY, Pool, Session
from hedgebid.server.gateway.requests import credentials_of, task_id_of, task_of
from hedgebid_agents import Outcome, TaskHandle
from hedgebid_agents.values import payload_of
from hedgebid_broker.errors import NoMarket, Refused
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.transport.urls import parse_url
from hedgebid_marketplace.web.problems import Problem

# Half of the server's connections, so that one account leaves room for health checks and others.
MOST_PER_ACCOUNT = 256
ACCEPTED_WITHIN = 10.0
_WITHDRAW_WITHIN = 1.0
_STATUS = {
    "insufficient_funds": 402,
    "forgotten": 410,
    "too_large": 413,
    "id_reused": 422,
    "rate_limited": 429,
    "too_many_tasks": 429,
    "unavailable": 503,
}
_AGAIN = "repeat the request with the same Idempotency-Key to learn the outcome"


@dataclass(eq=False)
class _Errand:
    task_id: str
    keyed: bool
    handle: TaskHandle[Any] | None = None


class Gateway:
    def __init__(self, broker: str) -> None:
        self._broker = parse_url(broker)
        self._pool = Pool()
        self._errands: dict[asyncio.Task[Response], _Errand] = {}
        self._open: Counter[str] = Counter()
        self._closing = False

    def routes(self) -> list[Route]:
        async def description(_request: Request) -> Response:
            return JSONResponse(describe())

        return [Route("/tasks", self._post, methods=["POST"]), Route("/openapi.json", description)]

    async def close(self) -> None:
        """Tasks with a key go on after a restart. Nobody could collect the others."""
        self._closing = True
        unkeyed = {job: one.handle for job, one in self._errands.items() if not one.keyed}
        for handle in filter(None, unkeyed.values()):
            handle.cancel()
        if unkeyed:
            await asyncio.wait(unkeyed, timeout=_WITHDRAW_WITHIN)
        await self._pool.close()

    async def _post(self, request: Request) -> Response:
        # A browser would add the credentials that it remembers to any site's request.
        if "origin" in request.headers:
            raise Problem(403, "cross_site", "web pages may not post tasks: do it from a server")
        caller = Caller(self._broker, *credentials_of(request))
        task_id = task_id_of(request)
        if self._closing:
            raise Problem(503, "unavailable", f"the auctioneer is stopping: {_AGAIN}", RETRY)
        errand = _Errand(task_id or secrets.token_hex(10), keyed=task_id is not None)
        job = asyncio.create_task(self._run(request, caller, errand))
        self._errands[job] = errand
        job.add_done_callback(self._errands.pop)
        return await job

    async def _run(self, request: Request, caller: Caller, errand: _Errand) -> Response:
        try:
            async with self._pool.session(caller) as session:
                if self._open[caller.name] >= MOST_PER_ACCOUNT:
                    detail = f"this account has {MOST_PER_ACCOUNT} requests open: wait for some"
                    raise Problem(429, "too_many_tasks", detail, RETRY)
                self._open[caller.name] += 1
                try:
                    outcome = await self._serve(request, session, errand)
                finally:
                    self._open -= Counter([caller.name])
        except ClientDisconnect:
            return Response(status_code=400)
        except Refused as refusal:
            status = _STATUS.get(refusal.code, 400)
            again = RETRY if status in (429, 503) else None
            raise Problem(status, refusal.code, refusal.detail, again) from None
        except (NoMarket, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not self._closing:
                raise
            raise Problem(503, "unavailable", f"the market has stopped: {_AGAIN}", RETRY) from None
        body = TaskOutcome.of(outcome).model_dump_json(exclude_unset=True)
        return Response(body + "\n", media_type="application/json")

    async def _serve(self, request: Request, session: Session, errand: _Errand) -> Outcome[Any]:
        consumer = session.consumer
        task = await task_of(request, max_message_size(consumer.max_payload))
        session.check_may_outsource(task.skill)
        try:
            size = payload_of(task.payload).size
        except ValueError as error:
            raise Problem(400, "malformed", f"the payload {error}") from None
        trace = {name: request.headers.get(name, "") for name in ("traceparent", "tracestate")}
        answered = session.line.answered(errand.task_id)

        async def outsource() -> Outcome[Any]:
            try:
                errand.handle = await consumer.submit(
                    task.skill, task.payload, task_id=errand.task_id, trace=trace, **task.terms()
                )
            except ValueError as error:
                large = size > consumer.max_payload
                status, code = (413, "too_large") if large else (400, "malformed")
                raise Problem(status, code, str(error)) from None
            return await _outcome(errand.handle, answered)

        waiting = asyncio.create_task(outsource())
        hang_up = asyncio.ensure_future(request.receive())
        await asyncio.wait([waiting, hang_up], return_when=asyncio.FIRST_COMPLETED)
        hang_up.cancel()
        if not waiting.done():
            if errand.handle is None:  # it was only waiting behind an earlier copy
                waiting.cancel()
                raise ClientDisconnect
            if not errand.keyed:
                errand.handle.cancel()
        return await waiting


async def _outcome(handle: TaskHandle[Any], answered: asyncio.Event) -> Outcome[Any]:
    try:
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(handle.outcome(), ACCEPTED_WITHIN)
        if answered.is_set():
            return await handle.outcome()
    except ValueError as error:
        raise Problem(502, "bad_result", f"{error}: tell the provider") from None
    # Brokers drop in silence what an account may not publish.
    handle.cancel()
    detail = (
        f"the market did not take the task within {ACCEPTED_WITHIN:g} s: ask the operator whether "
        "it is running, and whether this account has the role `consumer` and this skill"
    )
    raise Problem(504, "unanswered", detail)
