"""Chat completions, embeddings and the list of models."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from hedgebid.server.gateway.openai.answers import (
    EventWriter,
    completion_of,
    embeddings_of,
    event_of,
)
from hedgebid.server.gateway.openai.errors import (
    error_body,
    error_of,
    error_response,
    in_callers_words,
)
from hedgebid.server.gateway.openai.requests import ModelTask, keep_to_one_model, read_task
from hedgebid.server.gateway.pending import OpenRequests, PendingRequest
from hedgebid_agents import Outcome, SkillInfo, Stream, StreamFailed
from hedgebid_agents.handlers.openai.completions import Json
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol.model_names import skill_for_model
from hedgebid_marketplace.web.problems import HttpProblem

# Ten vectors of 4,096 numbers fit in a result of the default size. More go as a stream.
_MOST_VECTORS_IN_A_RESULT = 10
_MOST_VECTORS = 2048
_SETTLED_WITHIN = 0.25
# The second keeps nginx from holding chunks back.
_STREAM_HEADERS = {"content-type": "text/event-stream; charset=utf-8", "x-accel-buffering": "no"}

_Handler = Callable[[PendingRequest, Send], Awaitable[Response | None]]


def openai_routes(requests: OpenRequests) -> list[Route]:
    return [
        Route("/v1/chat/completions", _AsgiRoute(requests, _chat), methods=["POST"]),
        Route("/v1/embeddings", _AsgiRoute(requests, _embed), methods=["POST"]),
        Route("/v1/models", _AsgiRoute(requests, _models), methods=["GET"]),
        Route("/v1/models/", _AsgiRoute(requests, _models), methods=["GET"]),
        Route("/v1/models/{model:path}", _AsgiRoute(requests, _model), methods=["GET"]),
        Route("/v1/{other:path}", _AsgiRoute(requests, _no_route)),
    ]


class _AsgiRoute:
    """Plain ASGI, so that a stream is written while its caller's session is held."""

    def __init__(self, requests: OpenRequests, handler: _Handler) -> None:
        self._requests = requests
        self._handler = handler

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            async with self._requests.admit(Request(scope, receive)) as pending:
                response = await self._handler(pending, send)
        except HttpProblem as problem:
            response = None if problem.code == "hung_up" else error_response(problem)
        if response:
            await response(scope, receive, send)


async def _chat(pending: PendingRequest, send: Send) -> Response | None:
    task = read_task(await pending.body(), pending.request.headers, embeddings=False)
    with in_callers_words(task.model, task.skill):
        if task.request.get("stream"):
            await pending.while_connected(_relay(pending, task, send))
            return None
        outcome = await _completed(await pending.outsource(task.skill, task.request, **task.terms))
    return _json(completion_of(outcome.result, outcome.task_id, task.model), _receipt_of(outcome))


async def _relay(pending: PendingRequest, task: ModelTask, send: Send) -> None:
    async def write(body: bytes, more: bool = True) -> None:
        await send({"type": "http.response.body", "body": body, "more_body": more})

    # The status line waits for a winner, so that a task without one is an ordinary error.
    async with _streaming(pending, task) as (stream, first):
        receipt = _receipt(stream.id, stream.winner, stream.max_spend or 0, settled=False)
        headers = [(k.encode(), v.encode()) for k, v in (_STREAM_HEADERS | receipt).items()]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        events = EventWriter(stream.id, task.model)
        try:
            await write(events.event(first))
            async for chunk in stream:
                await write(events.event(chunk))
            end = events.end()
        # A client takes a stream that just ends for a complete one.
        except StreamFailed as failure:
            end = event_of(error_body(error_of(failure.outcome, {})))
        except (HedgebidError, ValueError) as error:
            end = event_of(error_body(HttpProblem(502, "stream_broken", str(error))))
        await write(end, more=False)


@contextlib.asynccontextmanager
async def _streaming(pending: PendingRequest, task: ModelTask) -> AsyncIterator[tuple[Stream, Any]]:
    """The stream and its first chunk. Leaving early cancels the task."""
    pending.session.check_may_outsource(task.skill)
    pending.forget_key()
    try:
        async with contextlib.AsyncExitStack() as stack:
            async with pending.turn():
                with pending.checking(task.request):
                    stream = pending.consumer.stream(
                        task.skill, task.request, **pending.terms(), **task.terms
                    )
                    await stack.enter_async_context(stream)
                pending.cancel = lambda: asyncio.ensure_future(stream.aclose())
                try:
                    first = await anext(stream)
                except (StopAsyncIteration, ValueError):
                    detail = "the answer is empty or unreadable"
                    raise HttpProblem(502, "bad_result", detail) from None
            yield stream, first
    except StreamFailed as failure:
        raise error_of(failure.outcome, _receipt_of(await _settled(failure.outcome))) from None


async def _embed(pending: PendingRequest, _send: Send) -> Response:
    task = read_task(await pending.body(), pending.request.headers, embeddings=True)
    with in_callers_words(task.model, task.skill):
        return await _embeddings(pending, task)


async def _embeddings(pending: PendingRequest, task: ModelTask) -> Response:
    pending.session.check_may_outsource(task.skill)
    keep_to_one_model(task, await pending.session.models_of(task.skill))
    inputs = task.request["input"]
    count = 1 if isinstance(inputs, str) or isinstance(inputs[0], int) else len(inputs)
    if count > _MOST_VECTORS:
        raise HttpProblem(400, "malformed", f"give at most {_MOST_VECTORS:,} inputs at once")
    if count <= _MOST_VECTORS_IN_A_RESULT:
        outcome = await _completed(await pending.outsource(task.skill, task.request, **task.terms))
        return _json(embeddings_of([outcome.result]), _receipt_of(outcome))

    async def gather() -> Response:
        async with _streaming(pending, task) as (stream, first):
            pieces = [first]
            async for piece in stream:
                pieces.append(piece)
                if len(pieces) > count + 1:
                    raise HttpProblem(502, "bad_result", "there are more vectors than inputs")
            return _json(embeddings_of(pieces), _receipt_of(await _settled(await stream.outcome())))

    return await pending.while_connected(gather())


async def _models(pending: PendingRequest, _send: Send) -> Response:
    return _json({"object": "list", "data": list(map(_entry, await pending.consumer.skills()))})


async def _model(pending: PendingRequest, _send: Send) -> Response:
    name = pending.request.path_params["model"]
    with pending.checking():
        skill = skill_for_model(name)
    for each in await pending.consumer.skills():
        if each.name == skill:
            return _json(_entry(each) | {"id": name})
    raise HttpProblem(404, "model_not_found", f"nobody provides {name!r}: GET /v1/models lists all")


async def _no_route(_pending: PendingRequest, _send: Send) -> Response:
    detail = "this server has POST /v1/chat/completions, POST /v1/embeddings and GET /v1/models"
    raise HttpProblem(404, "no_route", detail)


def _entry(skill: SkillInfo) -> Json:
    name = skill.name
    # Only the name that leads to this skill is believed.
    for alias in skill.tags.get("alias", ()):
        with contextlib.suppress(ValueError):
            if skill_for_model(str(alias)) == skill.name:
                name = str(alias)
    return {"id": name, "object": "model", "created": 0, "owned_by": "hedgebid"}


async def _completed(outcome: Outcome[Any]) -> Outcome[Any]:
    outcome = await _settled(outcome)
    if outcome.status != "completed":
        raise error_of(outcome, _receipt_of(outcome))
    return outcome


async def _settled(outcome: Outcome[Any]) -> Outcome[Any]:
    """Waits a moment for what a cancelled hire charges, which is far less than its bid."""
    if not outcome.settled:
        with contextlib.suppress(TimeoutError, HedgebidError):
            async with asyncio.timeout(_SETTLED_WITHIN):
                return await outcome.receipt()
    return outcome


def _receipt_of(outcome: Outcome[Any]) -> dict[str, str]:
    return _receipt(outcome.task_id, outcome.winner, outcome.spent, settled=outcome.settled)


def _receipt(task: str, winner: str | None, cost: float, *, settled: bool) -> dict[str, str]:
    return {
        "x-request-id": task,
        "x-hedgebid-task": task,
        **({"x-hedgebid-winner": winner} if winner else {}),
        "x-hedgebid-cost": f"{cost:.6f}",
        "x-hedgebid-settled": str(settled).lower(),
    }


def _json(body: Json, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(body), headers=headers, media_type="application/json")
