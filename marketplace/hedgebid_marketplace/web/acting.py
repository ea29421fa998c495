"""The route by which the console acts. It needs the admin token, and not the one that reads.

The token travels in a header that a browser never adds by itself, so no other site can borrow it.
"""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from hedgebid_broker.logs import get_logger
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.actions import ActionRefused, Actions
from hedgebid_marketplace.web.endpoint import ADMIN_OFF, Token
from hedgebid_marketplace.web.guard import CHALLENGE, bearer, is_foreign
from hedgebid_marketplace.web.problems import HttpProblem

_MOST_BYTES = 4096
_BODY_WITHIN = 10

log = get_logger("page")

_Text = Annotated[str, Field(max_length=200, pattern=r"^\P{C}*$")]


class _Asked(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["cancel", "pause", "resume", "suspend", "lift"]
    task: _Text = ""
    skill: _Text = ""
    provider: _Text = ""
    seconds: float = 0
    name: Annotated[_Text, Field(max_length=60)] = ""
    why: _Text = ""


def action_route(actions: Actions, token: Token | None, acted: Callable[[], None]) -> Route:
    """`acted` is called after each action. Without a token, every action is refused."""

    async def act(request: Request) -> Response:
        if is_foreign(request.headers):
            raise HttpProblem(403, "cross_site", "other sites may not use this server")
        if token is None:
            raise HttpProblem(403, "read_only", ADMIN_OFF)
        if not token.matches(bearer(request.headers)):
            detail = "this needs the admin token, which `hedgebid admin token` prints"
            raise HttpProblem(401, "unauthorized", detail, CHALLENGE)
        asked = await _read(request)
        where = f"the console, from {request.client.host}" if request.client else "the console"
        who = f"{asked.name} on {where}" if asked.name else where
        try:
            action = await asyncio.to_thread(_carry_out, actions, asked, who)
        except ValueError as error:
            raise HttpProblem(400, "malformed", str(error)) from None
        except ActionRefused as error:
            raise HttpProblem(409, "refused", str(error)) from None
        except StoreError as error:
            raise HttpProblem(503, "unavailable", str(error)) from None
        log.info("operator acted", who=who, **asked.model_dump(exclude_defaults=True))
        acted()
        return JSONResponse({"action": action})

    return Route("/page/actions", act, methods=["POST"])


async def _read(request: Request) -> _Asked:
    body = b""
    try:
        async with asyncio.timeout(_BODY_WITHIN):
            async for part in request.stream():
                body += part
                if len(body) > _MOST_BYTES:
                    raise HttpProblem(
                        413, "too_large", f"an action has at most {_MOST_BYTES} bytes"
                    )
        return _Asked.model_validate_json(body)
    except (TimeoutError, ClientDisconnect):
        raise HttpProblem(408, "malformed", "the action did not arrive whole") from None
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "the action"
        cause = "it may hold no control characters" if "pattern" in first["type"] else first["msg"]
        raise HttpProblem(400, "malformed", f"{field}: {cause}") from None


def _carry_out(actions: Actions, asked: _Asked, who: str) -> int:
    skill, provider, why = asked.skill, asked.provider, asked.why
    match asked.kind:
        case "cancel":
            return actions.cancel(asked.task, who=who, why=why)
        case "pause":
            return actions.pause(skill=skill, provider=provider, who=who, why=why)
        case "resume":
            return actions.resume(skill=skill, provider=provider, who=who, why=why)
        case "suspend":
            return actions.suspend(skill, provider, asked.seconds, who=who, why=why)
        case "lift":
            return actions.lift(skill, provider, who=who, why=why)
