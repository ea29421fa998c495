"""What is said about an endpoint, by flags or in a file, and the prices that follow from it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from hedgebid_agents.handlers.openai.demand import TEMPLATE_TOKENS, Demand
from hedgebid_broker.protocol.messages import explain
from hedgebid_broker.protocol.messages.base import PositiveSeconds, Price, Text
from hedgebid_broker.protocol.messages.terms import Tags
from hedgebid_broker.protocol.model_names import skill_for_model
from hedgebid_broker.protocol.topics import check_id

BYTES_PER_TOKEN = 4
"""For estimates. A bid counts one token for each byte, which no tokenizer exceeds."""

_PRICED_TOKENS = 1_000_000
_Count = Annotated[int, Field(ge=1, le=10_000_000)]


class Endpoint(BaseModel):
    """One model at one OpenAI-compatible server."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    url: str = Field(repr=False)
    """The base URL, as an OpenAI client takes it."""
    model: str
    """The server's name for the model."""
    input_price: Price
    """For a million tokens of prompt."""
    output_price: Price
    """For a million tokens of output."""
    skill: str | None = None
    """The name that callers give as `model`. By default the server's."""
    key_variable: str | None = None
    """The environment variable that holds the API key."""
    max_tokens: _Count = 4096
    """The limit on output where the caller sets none."""
    context_tokens: _Count | None = None
    """It passes on requests that seem longer than this."""
    median_seconds: PositiveSeconds | None = None
    """The time to expect until it has been learned."""
    concurrency: _Count = 1024
    tags: Tags = Field(default_factory=dict)
    description: Text | None = None

    @classmethod
    def of(cls, fields: dict[str, Any]) -> Self:
        """Raises ValueError, which names the field and never its value."""
        try:
            return cls(**fields)
        except ValidationError as error:
            raise ValueError(explain(error)) from None

    @field_validator("url")
    @classmethod
    def _is_a_base_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or not url.isprintable() or " " in url:
            raise ValueError("give a base URL such as http://127.0.0.1:8000/v1")
        if "@" in parts.netloc:
            raise ValueError("put the key in an environment variable, and leave it out of the URL")
        return url

    @field_validator("model", "skill")
    @classmethod
    def _is_a_name(cls, name: str | None) -> str | None:
        if name is not None:
            skill_for_model(name)
        return name

    @field_validator("key_variable")
    @classmethod
    def _names_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise ValueError("give the name of an environment variable, and not the key itself")
        return name

    def key(self) -> str | None:
        """Raises ValueError if the variable is empty, or holds what no header can."""
        if self.key_variable is None:
            return None
        # Many keys would pass for a variable's name, but they have small letters.
        variable = self.key_variable if self.key_variable.isupper() else "the key's variable"
        key = os.environ.get(self.key_variable, "").strip()
        if not key:
            raise ValueError(f"set {variable} to the API key")
        if not re.fullmatch(r"[!-~]+", key):
            raise ValueError(f"{variable} must hold the API key alone, as one word of ASCII")
        return key

    def price(self, prompt_tokens: float, output_tokens: float) -> float:
        cost = prompt_tokens * self.input_price + output_tokens * self.output_price
        # Money is rounded up to millionths, which a float's last digit must not tip over.
        return round(cost / _PRICED_TOKENS, 12)

    def most_for(self, demand: Demand) -> float:
        """The most that the server can bill for such a request."""
        output = demand.answers * (demand.limit or self.max_tokens)
        return self.price(demand.size + TEMPLATE_TOKENS, output)

    def fits(self, demand: Demand) -> bool:
        if self.context_tokens is None or not demand.answers:
            return True
        return demand.size / BYTES_PER_TOKEN + (demand.limit or 1) <= self.context_tokens


def read_endpoints(path: Path) -> dict[str, Endpoint]:
    """A TOML file with a table for each provider. Raises ValueError, naming the table."""
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None
    if not tables:
        raise ValueError(f"{path} lists no endpoint: add a table such as [my-server]")
    endpoints = {}
    for name, fields in tables.items():
        try:
            if not isinstance(fields, dict):
                raise ValueError("put this under a table that names a provider")
            endpoints[check_id(name, "the provider's name")] = endpoint = Endpoint.of(fields)
            endpoint.key()
        except ValueError as error:
            raise ValueError(f"{path}, at {name!r:.80}: {error}") from None
    return endpoints
