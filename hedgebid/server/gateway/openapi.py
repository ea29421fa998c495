"""The OpenAPI description, from the same models that check the requests."""

import functools
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from hedgebid.server.gateway.bodies import (
    Error,
    QuoteRequest,
    RunningTask,
    TaskOutcome,
    TaskRequest,
    TermsBody,
)
from hedgebid_agents import Quote, SkillInfo

_Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_MODELS = (TaskRequest, TaskOutcome, RunningTask, QuoteRequest, Quote, SkillInfo, TermsBody, Error)
_ERRORS = {
    400: "`malformed`, `missing_term`, `no_max_price`: the request is wrong, or lacks a term that "
    "the skill has no default for.",
    401: "`unauthorized`: the account or its password is missing or wrong.",
    402: "`insufficient_funds`: the account's deposit cannot cover the task.",
    403: "`forbidden`, `cross_site`: the account lacks the role or the skill, or a web page asked.",
    404: "`unknown_task`: the account has no such task.",
    408: "`too_slow`: the body took over 30 seconds.",
    410: "`forgotten`: the task is older than `retention_days`, and its result is deleted.",
    413: "`too_large`: the payload is over the market's `max_payload`.",
    422: "`id_reused`: the idempotency key was used with another skill or payload.",
    429: "`too_many_tasks`, `rate_limited`: the account has too many tasks in flight or requests "
    "open, or sends too fast.",
    502: "`bad_result`: the result is not the JSON or base64 that it claims to be.",
    503: "`unavailable`: the market is down or stopping, or too many accounts have requests open. "
    "Repeat the request with the same idempotency key.",
    504: "`unanswered`: the market did not take the task within 10 seconds. No auctioneer runs, "
    "or the broker dropped it.",
}
_HEADERS = {
    "Idempotency-Key": "A repeat with the same key gets the same outcome and is not paid for "
    "again. With a key, the task goes on if the connection is lost; without one, it is cancelled.",
    "traceparent": "W3C trace context, passed on to providers.",
    "tracestate": "W3C trace context, passed on to providers.",
}
_ALWAYS = (401, 403, 429, 503)


@functools.cache
def describe() -> _Json:
    _, schemas = TypeAdapter.json_schemas(
        [(model, "validation", TypeAdapter(model)) for model in _MODELS],
        ref_template=_SCHEMAS + "{model}",
    )
    logins = {
        "account": {"type": "http", "scheme": "basic", "description": "A consumer's account."},
        "key": {"type": "http", "scheme": "bearer", "description": "ACCOUNT:PASSWORD."},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "hedgebid", "version": version("hedgebid")},
        "security": [{name: []} for name in logins],
        "paths": _task_paths() | _openai_paths(),
        "components": {"schemas": schemas["$defs"], "securitySchemes": logins},
    }


def _task_paths() -> _Json:
    ended = {"200": _json(_ref("TaskOutcome"), "The task has ended, with a result or without.")}
    ended["202"] = _json(_ref("RunningTask"), "The task is stored. `Location` collects it.")
    one_task = ended | _errors(*_ALWAYS, 400, 404, 410, 502, 504)
    skills = _json({"type": "array", "items": _ref("SkillInfo")}, "Those with a live provider.")
    wait = "Answer 202 if the task still runs after this many seconds. By default, wait on."
    return {
        "/tasks": {
            "post": _operation(
                "outsource",
                "Outsource a task, and wait for its outcome unless it is detached",
                ended | _errors(*_ERRORS.keys() - {404}),
                body=_ref("TaskRequest"),
            )
            | {"parameters": [_parameter(name, "header", use) for name, use in _HEADERS.items()]}
        },
        "/tasks/{id}": {
            "parameters": [
                _parameter("id", "path", "The task's id.") | {"required": True},
                _parameter("wait", "query", wait) | {"schema": {"type": "number", "minimum": 0}},
            ],
            "get": _operation("fetch", "Wait for a task's outcome", one_task),
            "delete": _operation("cancel", "Cancel a task, unless it has ended", one_task),
        },
        "/skills": {
            "get": _operation(
                "skills", "List the skills that you may use", {"200": skills} | _errors(*_ALWAYS)
            )
        },
        "/quotes": {
            "post": _operation(
                "quote",
                "Ask what to expect of a task, hiring nobody",
                {"200": _json(_ref("Quote"), "Rounded.")} | _errors(*_ALWAYS, 400, 408, 413),
                body=_ref("QuoteRequest"),
            )
        },
    }


def _openai_paths() -> _Json:
    responses = {
        "200": _json({"type": "object"}, "As in OpenAI's API."),
        "default": _json({"type": "object", "required": ["error"]}, "As in OpenAI's API."),
    }

    def post(name: str, summary: str, needed: str) -> _Json:
        fields = {"model": {"type": "string", "description": "The skill."}, needed: {}}
        body: _Json = {"type": "object", "required": list(fields)}
        body |= {"properties": fields | {"hedgebid": _ref("TermsBody")}}
        return {"post": _operation(name, summary, responses, body=body)}

    return {
        "/v1/chat/completions": post("chat", "A chat completion, whole or streamed", "messages"),
        "/v1/embeddings": post("embed", "Embeddings, all from one model", "input"),
        "/v1/models": {"get": _operation("models", "List the skills as models", responses)},
    }


def _operation(name: str, summary: str, responses: _Json, body: _Json | None = None) -> _Json:
    operation: _Json = {"operationId": name, "summary": summary, "responses": responses}
    if body:
        operation["requestBody"] = _json(body, "The request.") | {"required": True}
    return operation


def _parameter(name: str, place: str, description: str) -> _Json:
    return {"name": name, "in": place, "description": description, "schema": {"type": "string"}}


def _errors(*statuses: int) -> _Json:
    return {str(status): _json(_ref("Error"), _ERRORS[status]) for status in sorted(statuses)}


def _ref(model: str) -> _Json:
    return {"$ref": _SCHEMAS + model}


def _json(schema: _Json, description: str) -> _Json:
    return {"description": description, "content": {"application/json": {"schema": schema}}}
