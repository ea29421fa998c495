"""From an OpenAI request to a task."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json, to_json

from hedgebid.server.gateway.bodies import TermsBody
from hedgebid.server.gateway.openai.errors import ApiError
from hedgebid.server.gateway.requests import parsed
from hedgebid_agents.handlers.openai.completions import Json
from hedgebid_agents.handlers.openai.demand import Demand
from hedgebid_broker.protocol.messages import MAX_TEXT
from hedgebid_broker.protocol.model_names import skill_for_model
from hedgebid_broker.protocol.money import MAX_PRICE

DEFAULT_TERMS: dict[str, Any] = {
    "mechanism": "posted",
    "haste": 12,
    # With `haste` the market works out the value from the prices, and this only admits them all.
    "value": MAX_PRICE,
    "deadline": 300,
    "window": 0.25,
}
_TIMEOUT_HEADERS = ("x-stainless-read-timeout", "x-stainless-timeout")
_SHARE_OF_TIMEOUT = 0.9


@dataclass(frozen=True)
class ModelTask:
    model: str
    skill: str
    request: Json
    """The payload: the request without our own key."""
    terms: dict[str, Any]


def read_task(body: bytes, headers: Mapping[str, str], *, embeddings: bool) -> ModelTask:
    """Checks only what the bid depends on. The rest is the endpoint's to judge."""
    try:
        request = from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise ApiError(400, "malformed", f"the body is not valid JSON: {error}") from None
    if not isinstance(request, dict):
        raise ApiError(400, "malformed", "the body must be a JSON object")
    terms = _terms_in(request.pop("hedgebid", None))
    if not isinstance(request.get("model"), str):
        raise _wrong("model", "give the name of a model: GET /v1/models lists them")
    if embeddings and ("messages" in request or not isinstance(request.get("input"), str | list)):
        raise _wrong("input", "give input, as a string or a list, and no messages")
    if not request.get(needed := "input" if embeddings else "messages"):
        raise _wrong(needed, f"{needed} must be given, and must not be empty")
    if not isinstance(request.get("stream"), bool | None):
        raise _wrong("stream", "stream must be true or false")
    try:
        skill = skill_for_model(request["model"])
        demand = Demand.of_request(request, len(to_json(request)))
    except ValueError as error:
        raise _wrong(error.args[1] if error.args[1:] else "model", error.args[0]) from None
    lines = [terms["description"]] if terms.get("description") else []
    description = "\n".join([*lines, demand.describe()])
    if len(description) > MAX_TEXT:
        raise _wrong("hedgebid", f"shorten description by {len(description) - MAX_TEXT} characters")
    fallback = DEFAULT_TERMS | _deadline_within_timeout(headers)
    terms |= {"size": _rounded_up(demand.size), "description": description, "fallback": fallback}
    return ModelTask(request["model"], skill, request, terms)


def keep_to_one_model(task: ModelTask, models: Sequence[object]) -> None:
    """Vectors from two models cannot be compared, and nothing in them shows it."""
    if "model" in task.terms.get("requires", ()) or len(task.terms.get("only", ())) == 1:
        return
    if len(models) > 1:
        detail = (
            f"the providers of {task.model!r} run different models "
            f"({', '.join(map(str, models)):.500}), whose embeddings cannot be compared: choose "
            'one with "hedgebid": {"requires": {"model": "NAME"}}, or sell each as its own skill'
        )
        raise ApiError(400, "mixed_models", detail, param="model")
    if models:
        # For a provider of another model that has come since these were listed.
        task.terms["fallback"]["requires"] = {"model": models[0]}


def _terms_in(given: object) -> dict[str, Any]:
    if given is None:
        return {}
    return parsed(TermsBody, to_json(given), "Mend the request's key `hedgebid`").terms()


def _deadline_within_timeout(headers: Mapping[str, str]) -> dict[str, Any]:
    """A client that times out buys the task again, so it must have our error first."""
    for name in _TIMEOUT_HEADERS:
        with contextlib.suppress(KeyError, ValueError):
            deadline = float(headers[name]) * _SHARE_OF_TIMEOUT
            if 0 < deadline < DEFAULT_TERMS["deadline"]:
                return {"deadline": deadline}
    return {}


def _rounded_up(size: float) -> int:
    """By at most a quarter, so that similar requests get equal bids and can share a solved plan."""
    step = 1 << max(int(size).bit_length() - 3, 0)
    return math.ceil(size / step) * step


def _wrong(param: str, detail: str) -> ApiError:
    return ApiError(400, "malformed", detail, param=param)
