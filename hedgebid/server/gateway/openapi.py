"""The OpenAPI description, from the same models that check the requests."""

from importlib.metadata import version
from typing import Any

from pydantic.json_schema import models_json_schema

from hedgebid.server.gateway.bodies import Error, TaskOutcome, TaskRequest

_SCHEMAS = "#/components/schemas/"
_ERRORS = {
    400: "The request is malformed, or needs a `max_price`.",
    401: "The account or its password is missing or wrong.",
    402: "The account's deposit cannot cover the task.",
    403: "The account lacks the role or the skill, or the request came from a web page.",
    408: "The body came too slowly.",
    410: "The task of this idempotency key ended so long ago that its result is deleted.",
    413: "The payload is over the market's limit.",
    422: "The idempotency key was used with another skill or payload.",
    429: "The account has too many tasks in flight, or sends too fast.",
    502: "The provider's result is not what it claims to be.",
    503: "The market is unavailable. Repeat the request with the same idempotency key.",
    504: "The market did not take the task: no auctioneer runs, or the broker dropped it.",
}
_HEADERS = {
    "Idempotency-Key": "A repeat with the same key gets the same outcome and is not paid for "
    "again. With a key, the task goes on if the connection is lost; without one, it is cancelled.",
    "traceparent": "W3C trace context, passed on to providers.",
    "tracestate": "W3C trace context, passed on to providers.",
}


def describe() -> dict[str, Any]:
    _, schemas = models_json_schema(
        [(model, "validation") for model in (TaskRequest, TaskOutcome, Error)],
        ref_template=_SCHEMAS + "{model}",
    )
    responses = {"200": _json("TaskOutcome", "The task has ended, with a result or without.")}
    responses |= {str(status): _json("Error", cause) for status, cause in _ERRORS.items()}
    outsource = {
        "operationId": "outsource",
        "summary": "Outsource a task, and wait for its outcome",
        "security": [{"account": []}],
        "parameters": [
            {"name": name, "in": "header", "description": meaning, "schema": {"type": "string"}}
            for name, meaning in _HEADERS.items()
        ],
        "requestBody": _json("TaskRequest", "The task.") | {"required": True},
        "responses": responses,
    }
    account = {"type": "http", "scheme": "basic", "description": "A consumer's broker account."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "hedgebid", "version": version("hedgebid")},
        "paths": {"/tasks": {"post": outsource}},
        "components": {"schemas": schemas["$defs"], "securitySchemes": {"account": account}},
    }


def _json(model: str, description: str) -> dict[str, Any]:
    content = {"application/json": {"schema": {"$ref": _SCHEMAS + model}}}
    return {"description": description, "content": content}
