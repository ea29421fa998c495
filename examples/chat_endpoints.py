"""Several OpenAI-compatible endpoints behind one skill, each priced by the size of the prompt.

hedgebid up
python examples/chat_endpoints.py examples/chat_endpoints.toml
echo "Name three rivers." | hedgebid ask chat --value 1 --deadline 30 --max-price 0.01
"""

import asyncio
import contextlib
import os
import sys
import tomllib
from pathlib import Path

import httpx
from pydantic import BaseModel

from hedgebid import Call, Job, JobFailed, NoMarket, Provider

BYTES_PER_TOKEN = 4


class Endpoint(BaseModel, extra="forbid"):
    url: str
    model: str
    key_variable: str | None = None
    input_price: float  # per million tokens
    output_price: float
    max_tokens: int = 256
    context_tokens: int = 8192
    median_seconds: float | None = None


def provider_for(name: str, endpoint: Endpoint, client: httpx.AsyncClient) -> Provider:
    provider = Provider(name)
    headers = {}
    if endpoint.key_variable:
        if not (key := os.environ.get(endpoint.key_variable, "").strip()):
            raise ValueError(f"set {endpoint.key_variable} to the API key for {name}")
        headers["Authorization"] = f"Bearer {key}"

    async def price(call: Call) -> float | None:
        # A call for bids gives the prompt's size, never the prompt.
        tokens = call.payload_size / BYTES_PER_TOKEN
        if tokens + endpoint.max_tokens > endpoint.context_tokens:
            return None
        return (tokens * endpoint.input_price + endpoint.max_tokens * endpoint.output_price) / 1e6

    @provider.skill("chat", cost=price, duration=endpoint.median_seconds)
    async def chat(prompt: str, job: Job) -> str:
        # A cancel interrupts this await, which closes the request.
        response = await client.post(
            f"{endpoint.url.rstrip('/')}/chat/completions",
            headers={**headers, **job.trace},
            json={
                "model": endpoint.model,
                "max_tokens": endpoint.max_tokens,
                "messages": [{"role": "user", "content": prompt}],
            },
        )
        if not response.is_success:
            raise JobFailed(f"HTTP {response.status_code}")
        return response.json()["choices"][0]["message"]["content"]

    return provider


async def main(config: Path) -> None:
    async with httpx.AsyncClient(timeout=None) as client, contextlib.AsyncExitStack() as running:
        for name, fields in tomllib.loads(await asyncio.to_thread(config.read_text)).items():
            await running.enter_async_context(provider_for(name, Endpoint(**fields), client))
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"usage: python {sys.argv[0]} ENDPOINTS.toml")
    try:
        asyncio.run(main(Path(sys.argv[1])))
    except (NoMarket, OSError, ValueError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
