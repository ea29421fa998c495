"""Every route that acts for a consumer."""

from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from hedgebid.server.gateway.openai import openai_routes
from hedgebid.server.gateway.openapi import describe
from hedgebid.server.gateway.pending import OpenRequests
from hedgebid.server.gateway.tasks import TaskRoutes
from hedgebid_broker.transport.urls import parse_url


class Gateway:
    """`skill_of` gives the skill of a task's market-wide key, or None. It may block."""

    def __init__(self, broker: str, skill_of: Callable[[str], str | None]) -> None:
        self._requests = OpenRequests(parse_url(broker))
        self._tasks = TaskRoutes(self._requests, skill_of)

    def routes(self) -> list[Route]:
        async def description(_request: Request) -> Response:
            return JSONResponse(describe())

        return [
            *self._tasks.routes(),
            *openai_routes(self._requests),
            Route("/openapi.json", description),
        ]

    async def close(self) -> None:
        """Tasks with a key go on after a restart. Nobody could collect the others."""
        await self._requests.close()
