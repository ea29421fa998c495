"""An endpoint as a provider: what it offers, and how it bids."""

from collections.abc import Mapping
from typing import Any

import aiohttp

from hedgebid_agents import Provider
from hedgebid_agents.handlers.openai.demand import TEMPLATE_TOKENS, Demand
from hedgebid_agents.handlers.openai.endpoints import Endpoint
from hedgebid_agents.handlers.openai.handler import OpenAIHandler
from hedgebid_agents.handlers.openai.upstream import Upstream
from hedgebid_broker.protocol.messages import Call
from hedgebid_broker.protocol.model_names import skill_for_model

_DESCRIPTION = "A language model. It takes a prompt as text, or an OpenAI request as JSON."
# Broad, so that a slow model is not suspended for missing a time that it never promised.
_FIRST_CHUNK = {"kind": "lognormal", "median": 1.0, "sigma": 1.0}
_WHOLE_ANSWER = {"kind": "lognormal", "median": 2.0, "sigma": 1.0}


def provider_for(
    name: str, endpoint: Endpoint, client: aiohttp.ClientSession, **options: Any
) -> Provider:
    """`options` are those of `Provider`. Raises ValueError if the key is missing."""
    offered = endpoint.skill or endpoint.model
    skill = skill_for_model(offered)
    tags = {"model": endpoint.model} | ({"alias": offered} if offered != skill else {})
    provider = Provider(
        name, concurrency=endpoint.concurrency, tags=tags | endpoint.tags, **options
    )

    async def cost(call: Call) -> float | None:
        demand = Demand.of_call(call)
        return endpoint.most_for(demand) if endpoint.fits(demand) else None

    async def duration(call: Call) -> float | Mapping[str, Any]:
        return endpoint.median_seconds or (_FIRST_CHUNK if call.stream else _WHOLE_ANSWER)

    bid: dict[str, Any] = {"cost": cost, "duration": duration}
    # A standing bid has one rate, so it can be exact only where output costs nothing.
    if not endpoint.output_price and endpoint.context_tokens is None:
        bid = {
            "standing": True,
            "cost": endpoint.price(TEMPLATE_TOKENS, 0),
            "rate": endpoint.input_price / 1_000_000,
            "duration": endpoint.median_seconds or _FIRST_CHUNK,
        }
    upstream = Upstream(client, endpoint.url, endpoint.key(), provider.step_back)
    offer = provider.skill(
        skill, posted=True, description=endpoint.description or _DESCRIPTION, **bid
    )
    offer(OpenAIHandler(endpoint, upstream))
    return provider
