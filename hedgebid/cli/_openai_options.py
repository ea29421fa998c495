"""`provide --openai` and `provide --endpoints`."""

import hashlib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_agents.handlers.openai.endpoints import Endpoint

_PANEL = "Language models"


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, rich_help_panel=_PANEL)


BaseUrl = Annotated[
    str | None, _option("BASE_URL", "Sell a model at this OpenAI-compatible endpoint.")
]
Model = Annotated[str | None, _option("NAME", "The endpoint's model, and by default the skill.")]
InputPrice = Annotated[float | None, _option("PRICE", "For a million tokens of prompt.")]
OutputPrice = Annotated[float | None, _option("PRICE", "For a million tokens of output.")]
KeyVariable = Annotated[str | None, _option("VAR", "The environment variable with the API key.")]
MaxTokens = Annotated[
    int | None, _option("N", "The limit on output where the caller sets none. Default: 4,096.")
]
ContextTokens = Annotated[int | None, _option("N", "Pass on requests that seem longer than this.")]
Endpoints = Annotated[
    Path | None, _option("FILE", "Sell every model in this TOML file, each as a provider.")
]

_FLAGS = {"url": "--openai", "median_seconds": "--duration", "tags": "--tag"}


def provide_models(
    file: Path | None, name: str | None, fields: dict[str, Any], drain_timeout: float
) -> None:
    """Serve until a signal. `fields` are those of an `Endpoint`, and None where not given."""
    from hedgebid_agents.handlers.openai.endpoints import read_endpoints
    from hedgebid_agents.signals import run_own_loop
    from hedgebid_broker.processes import allow_many_files

    given = {field: value for field, value in fields.items() if value not in (None, {})}
    if file and (given or name):
        flag = _flag(min(given)) if given else "--name"
        fail(f"--endpoints takes everything from its file: leave out {flag}")
    endpoints = read_endpoints(file) if file else _from_flags(name, given)
    allow_many_files()
    run_own_loop(_serve(endpoints, drain_timeout))


def _from_flags(name: str | None, given: dict[str, Any]) -> "dict[str, Endpoint]":
    from hedgebid_agents.handlers.openai.endpoints import Endpoint

    needed = ("url", "model", "input_price", "output_price")
    if missing := [_flag(field) for field in needed if field not in given]:
        fail(f"to sell a language model, also give {' and '.join(missing)}")
    try:
        endpoint = Endpoint.of(given)
    except ValueError as error:
        fields = "|".join(given)
        fail(re.sub(rf"(^|(?<=; ))({fields})\b", lambda found: _flag(found[2]), str(error)))
    return {name or _account_for(endpoint): endpoint}


def _flag(field: str) -> str:
    return _FLAGS.get(field) or f"--{field.replace('_', '-')}"


def _account_for(endpoint: "Endpoint") -> str:
    """The environment's, or else one that is the same at each start, so its record is kept."""
    from urllib.parse import urlsplit

    from hedgebid_broker.transport.urls import parse_url

    market = os.environ.get("HEDGEBID_URL")
    if account := (market and parse_url(market).user) or os.environ.get("HEDGEBID_USER"):
        return account
    host = re.sub(r"[^A-Za-z0-9]+", "-", urlsplit(endpoint.url).netloc).strip("-")[:56]
    identity = f"{endpoint.url} {endpoint.model} {endpoint.key_variable}"
    return f"{host}-{hashlib.sha256(identity.encode()).hexdigest()[:6]}"


async def _serve(endpoints: "dict[str, Endpoint]", drain_timeout: float) -> None:
    from hedgebid_agents.handlers.openai.providers import provider_for
    from hedgebid_agents.handlers.openai.upstream import new_client
    from hedgebid_agents.signals import serve_until_stopped
    from hedgebid_broker.processes import settle_collector

    def announce() -> None:
        settle_collector()
        for name, endpoint in endpoints.items():
            print(f"{name} is ready to provide {endpoint.skill or endpoint.model}", flush=True)

    async with new_client() as client:
        providers = [
            provider_for(name, endpoint, client, drain_timeout=drain_timeout)
            for name, endpoint in endpoints.items()
        ]
        await serve_until_stopped(*providers, on_ready=announce)
