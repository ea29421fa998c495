"""Errors in OpenAI's shape, with the status that its clients expect."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_json
from starlette.responses import Response

from hedgebid_agents import Outcome
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.money import MAX_PRICE
from hedgebid_marketplace.web.problems import HttpProblem

_TYPES = {
    401: "authentication_error",
    402: "insufficient_quota",
    403: "permission_error",
    429: "rate_limit_error",
}
_CODES = {"unauthorized": "invalid_api_key", "no_provider": "model_not_found"}
_STATUS = {
    "bad_request": 400,
    "all_passed": 400,
    "filtered": 400,
    "not_posted": 400,
    "not_worth_it": 400,
    "over_budget": 402,
    "no_provider": 404,
    "busy": 429,
    "all_failed": 502,
    "stream_broken": 502,
    "operator": 503,
    "paused": 503,
    "suspended": 503,
    "withdrawn": 503,
    "deadline": 504,
}
_LOWER_THE_BID = "or set a lower max_tokens, since a bid covers the longest answer allowed"
_ADVICE = {
    "not_worth_it": _LOWER_THE_BID,
    "over_budget": _LOWER_THE_BID,
    "all_passed": "the request may be longer than their models' context",
    "insufficient_funds": 'a request states one as "hedgebid": {"budget": AMOUNT}',
}
# How a provider of ours ends the endpoint's message.
_LABELS = re.compile(r" \((?=param=|code=)(?:param=([^ ,]+)(?:, )?)?(?:code=([^ ,]+))?\)\Z")


class ApiError(HttpProblem):
    """A problem that may name the request's field at fault."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: Mapping[str, str] | None = None,
        *,
        param: str | None = None,
    ) -> None:
        super().__init__(status, code, detail, headers)
        self.param = param


def error_of(outcome: Outcome[Any], headers: Mapping[str, str]) -> ApiError:
    """For a task without a result."""
    code, detail = outcome.reason or outcome.status, outcome.detail or outcome.status
    status, param = _STATUS.get(code, 500), None
    if code == "bad_request" and (labels := _LABELS.search(detail)):
        detail, param, code = detail[: labels.start()], labels[1], labels[2] or code
    if code == "all_failed" and {hire.error for hire in outcome.hires} == {"HTTP 429"}:
        status, code = 429, "rate_limit_exceeded"
    if code == "not_worth_it" and f"a value of {MAX_PRICE:g} " in detail:
        # The default value admits every price, so the fault is not the caller's.
        status, code = 503, "unavailable"
        detail = "no provider is likely to answer in time: `hedgebid status` shows their records"
    return ApiError(status, code, detail, headers, param=param)


@contextlib.contextmanager
def in_callers_words(model: str, skill: str) -> Iterator[None]:
    """The market speaks of skills and terms, where the caller knows a model and a request."""

    def reworded(code: str, detail: str) -> str:
        if code == "no_provider":
            return (
                f"nobody provides the model {model!r}: GET /v1/models lists those on offer, and "
                "`hedgebid provide --openai BASE_URL` sells one"
            )
        detail = detail.replace(repr(skill), repr(model))
        return f"{detail}; {_ADVICE[code]}" if code in _ADVICE else detail

    try:
        yield
    except Refused as refusal:
        raise Refused(refusal.code, reworded(refusal.code, refusal.detail)) from None
    except HttpProblem as problem:
        problem.args = (reworded(problem.code, str(problem)),)
        raise


def error_body(problem: HttpProblem) -> bytes:
    kind = "server_error" if problem.status >= 500 else "invalid_request_error"
    error = {
        "message": str(problem).encode(errors="replace").decode(),
        "type": _TYPES.get(problem.status, kind),
        "param": problem.param if isinstance(problem, ApiError) else None,
        "code": _CODES.get(problem.code, problem.code),
    }
    return to_json({"error": error})


def error_response(problem: HttpProblem) -> Response:
    headers = dict(problem.headers or {})
    # The official clients try twice more after most errors, and each try would be a new task.
    # That is harmless only if this one was turned away at the door.
    if not (problem.status == 429 and "Retry-After" in headers):
        headers["x-should-retry"] = "false"
    return Response(error_body(problem), problem.status, headers, "application/json")
