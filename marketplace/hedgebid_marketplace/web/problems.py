"""Errors as HTTP answers: a code for programs, and words that say what to do."""

import json
from collections.abc import Mapping

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response


class HttpProblem(Exception):
    """Raise it in a route, and it becomes the answer."""

    def __init__(
        self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.headers = headers

    def response(self) -> Response:
        detail = str(self).encode(errors="replace").decode()
        body = json.dumps({"code": self.code, "detail": detail}, ensure_ascii=False)
        return Response(body + "\n", self.status, self.headers, "application/json")


async def answer(_request: Request, error: Exception) -> Response:
    """Starlette's handler for an HttpProblem, and for an unknown route."""
    if isinstance(error, HTTPException):
        detail = "there is no such route, or not for this method: see /openapi.json"
        error = HttpProblem(error.status_code, "no_route", detail, error.headers)
    assert isinstance(error, HttpProblem)
    return error.response()
