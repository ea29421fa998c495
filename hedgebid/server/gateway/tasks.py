"""The routes for any skill: tasks, what is on offer, and quotes."""

import asyncio
import dataclasses
import re
from collections.abc import Callable
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from hedgebid.server.gateway.bodies import QuoteRequest, RunningTask, TaskOutcome, TaskRequest
from hedgebid.server.gateway.pending import OpenRequests, PendingRequest
from hedgebid.server.gateway.pool import RETRY
from hedgebid.server.gateway.requests import parsed
from hedgebid_agents import Outcome
from hedgebid_broker.protocol.messages import task_key
from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_broker.protocol.topics import ID_PATTERN
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.web.problems import HttpProblem


class TaskRoutes:
    def __init__(self, requests: OpenRequests, skill_of: Callable[[str], str | None]) -> None:
        self._requests = requests
        self._skill_of = skill_of

    def routes(self) -> list[Route]:
        return [
            Route("/tasks", self._post, methods=["POST"]),
            Route("/tasks/{id}", self._collect_or_cancel, methods=["GET", "DELETE"]),
            Route("/skills", self._skills),
            Route("/quotes", self._quote, methods=["POST"]),
        ]

    async def _post(self, request: Request) -> Response:
        async with self._requests.admit(request) as pending:
            task = parsed(TaskRequest, await pending.body())
            if not task.detach:
                return _ended(await pending.outsource(task.skill, task.payload, **task.terms()))
            pending.session.check_may_outsource(task.skill)
            terms: dict[str, Any] = pending.terms() | task.terms() | {"events": False}
            async with pending.turn():
                with pending.checking(task.payload):
                    await pending.consumer.submit(task.skill, task.payload, **terms)
            return _running(pending.task_id, task.skill)

    async def _collect_or_cancel(self, request: Request) -> Response:
        async with self._requests.admit(request) as pending:
            task = pending.task_id = request.path_params["id"]
            wait = _seconds_to_wait(request)
            skill = await self._skill_of_own_task(pending)
            pending.session.check_may_outsource(skill)
            ask = pending.consumer.cancel if request.method == "DELETE" else pending.consumer.fetch
            try:
                async with asyncio.timeout(wait), pending.turn():
                    return _ended(await pending.while_connected(ask(skill, task)))
            except TimeoutError:
                return _running(task, skill)
            except ValueError as error:
                raise HttpProblem(502, "bad_result", f"{error}: tell the provider") from None

    async def _skill_of_own_task(self, pending: PendingRequest) -> str:
        """Only the caller's own tasks are looked for, so another's is just as unknown as none."""
        skill = None
        if re.fullmatch(ID_PATTERN, pending.task_id):
            key = task_key(pending.session.caller.name, pending.task_id)
            try:
                skill = await asyncio.to_thread(self._skill_of, key)
            except StoreError:
                raise HttpProblem(
                    503, "unavailable", "the database is down: try again", RETRY
                ) from None
        if skill is None:
            raise HttpProblem(404, "unknown_task", "this account has no such task: check its id")
        return skill

    async def _skills(self, request: Request) -> Response:
        async with self._requests.admit(request) as pending:
            skills = await pending.consumer.skills()
            return JSONResponse([dataclasses.asdict(skill) for skill in skills])

    async def _quote(self, request: Request) -> Response:
        async with self._requests.admit(request) as pending:
            asked = parsed(QuoteRequest, await pending.body())
            pending.session.check_may_outsource(asked.skill)
            with pending.checking():
                quote = await pending.consumer.quote(asked.skill, **asked.terms())
            return JSONResponse(dataclasses.asdict(quote))


def _seconds_to_wait(request: Request) -> float | None:
    if "wait" not in request.query_params:
        return None
    try:
        seconds = float(request.query_params["wait"])
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= MAX_SECONDS:
        raise HttpProblem(400, "malformed", f"wait must be from 0 to {MAX_SECONDS:,} seconds")
    # Long enough to hear of a task that has ended already.
    return max(seconds, 0.25)


def _ended(outcome: Outcome[Any]) -> Response:
    body = TaskOutcome.of(outcome).model_dump_json(exclude_unset=True)
    return Response(body + "\n", media_type="application/json")


def _running(task: str, skill: str) -> Response:
    body = RunningTask(task=task, skill=skill, status="running").model_dump_json()
    return Response(body + "\n", 202, {"Location": f"/tasks/{task}"}, "application/json")
