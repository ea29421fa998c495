"""Reading a request, each part within its limit."""

import asyncio
import base64
import hashlib
import re

from pydantic import ValidationError
from starlette.requests import Request

from hedgebid.server.gateway.bodies import TaskRequest
from hedgebid.server.gateway.pool import CHALLENGE
from hedgebid_broker.protocol.messages import explain
from hedgebid_broker.protocol.topics import ID_PATTERN
from hedgebid_marketplace.web.problems import Problem

BODY_WITHIN = 30.0
_LONGEST_PASSWORD = 1024


def credentials_of(request: Request) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, _, password = base64.b64decode(encoded, validate=True).decode().partition(":")
    except ValueError:
        name = password = ""
    fits = 0 < len(password) <= _LONGEST_PASSWORD and password.isprintable()
    if scheme.lower() != "basic" or not re.fullmatch(ID_PATTERN, name) or not fits:
        detail = (
            "send a consumer's account and password with HTTP Basic (curl -u NAME:PASSWORD); "
            "the operator makes one with `hedgebid accounts add NAME --role consumer`"
        )
        raise Problem(401, "unauthorized", detail, CHALLENGE)
    return name, password


def task_id_of(request: Request) -> str | None:
    """The idempotency key itself if it can be a task id, so that the operator can look it up."""
    key = request.headers.get("idempotency-key")
    if key is None:
        return None
    if len(key) > 1 and key[0] == key[-1] == '"':
        key = key[1:-1]
    if not 0 < len(key) <= 255:
        raise Problem(400, "malformed", "Idempotency-Key must have 1 to 255 characters")
    return key if re.fullmatch(ID_PATTERN, key) else hashlib.sha256(key.encode()).hexdigest()


async def task_of(request: Request, limit: int) -> TaskRequest:
    detail = f"the body is over the limit of {limit:,} bytes: send a reference to the data"
    if int(request.headers.get("content-length", 0)) > limit:
        raise Problem(413, "too_large", detail)
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_WITHIN):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise Problem(413, "too_large", detail)
    except TimeoutError:
        raise Problem(408, "too_slow", f"send the body within {BODY_WITHIN:g} s") from None
    try:
        return TaskRequest.model_validate_json(body, strict=True)
    except ValidationError as error:
        cause = explain(error)
        raise Problem(400, "malformed", f"{cause:.1000}. See /openapi.json") from None
