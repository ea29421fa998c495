"""Reading a request, each part within its limit."""

import asyncio
import base64
import hashlib
import re
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from starlette.requests import Request

from hedgebid.server.gateway.pool import CHALLENGE
from hedgebid_broker.protocol.messages import explain
from hedgebid_broker.protocol.topics import ID_PATTERN
from hedgebid_marketplace.web.problems import HttpProblem

BODY_WITHIN = 30.0
_LONGEST_PASSWORD = 1024

Model = TypeVar("Model", bound=BaseModel)


def credentials_of(request: Request) -> tuple[str, str]:
    """From HTTP Basic, or from a bearer key of the form ACCOUNT:PASSWORD."""
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    try:
        if scheme.lower() != "bearer":
            secret = base64.b64decode(secret, validate=True).decode()
    except ValueError:
        secret = ""
    name, _, password = secret.partition(":")
    fits = 0 < len(password) <= _LONGEST_PASSWORD and password.isprintable()
    if scheme.lower() not in ("basic", "bearer") or not re.fullmatch(ID_PATTERN, name) or not fits:
        detail = (
            "send a consumer's ACCOUNT:PASSWORD as the API key, or with HTTP Basic (curl -u); "
            "the operator makes one with `hedgebid accounts add NAME --role consumer`"
        )
        raise HttpProblem(401, "unauthorized", detail, CHALLENGE)
    return name, password


def task_id_of(request: Request) -> str | None:
    """The idempotency key itself if it can be a task id, so that the operator can look it up."""
    key = request.headers.get("idempotency-key")
    if key is None:
        return None
    if len(key) > 1 and key[0] == key[-1] == '"':
        key = key[1:-1]
    if not 0 < len(key) <= 255:
        raise HttpProblem(400, "malformed", "Idempotency-Key must have 1 to 255 characters")
    return key if re.fullmatch(ID_PATTERN, key) else hashlib.sha256(key.encode()).hexdigest()


async def body_of(request: Request, limit: int) -> bytes:
    detail = f"the body is over the limit of {limit:,} bytes: send a reference to the data"
    if int(request.headers.get("content-length", 0)) > limit:
        raise HttpProblem(413, "too_large", detail)
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_WITHIN):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise HttpProblem(413, "too_large", detail)
    except TimeoutError:
        raise HttpProblem(408, "too_slow", f"send the body within {BODY_WITHIN:g} s") from None
    return bytes(body)


def parsed(model: type[Model], text: bytes, advice: str = "See /openapi.json") -> Model:
    try:
        return model.model_validate_json(text, strict=True)
    except ValidationError as error:
        raise HttpProblem(400, "malformed", f"{explain(error):.1000}. {advice}") from None
