"""An HTTP endpoint as a handler: the payload is posted, and the response's body is the result."""

import os
import re
from collections.abc import Sequence
from string import Template
from typing import Self

import httpx
from pydantic_core import from_json

from hedgebid_agents.provider.job import Job, JobFailed
from hedgebid_broker.logs import get_logger

_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_VALUE = re.compile(r"[\t -~]*")
_EXAMPLE = "'Authorization: Bearer $API_KEY'"

log = get_logger("provider")


class HttpHandler:
    """Use it inside `async with`. Errors name neither the URL nor a header's value."""

    def __init__(self, url: str, headers: Sequence[str] = ()) -> None:
        try:
            self._url = httpx.URL(url)
            valid = self._url.scheme in ("http", "https") and bool(self._url.host)
            valid = valid and 0 <= (self._url.port or 0) <= 65535
        except (httpx.InvalidURL, ValueError):
            valid = False
        if not valid:
            raise ValueError("the endpoint must be a URL such as http://127.0.0.1:8000/work")
        self._headers = httpx.Headers([_read_header(header) for header in headers])
        # A compressed body could swell past any limit before it is counted.
        self._headers.setdefault("accept-encoding", "identity")
        # The hire's deadline is the time limit, and the provider's concurrency the other one.
        self._client = httpx.AsyncClient(timeout=None, limits=httpx.Limits(max_connections=None))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.aclose()

    async def __call__(self, payload: bytes, job: Job) -> bytes:
        headers = httpx.Headers({"content-type": _content_type(payload), **job.trace})
        headers.update(self._headers)
        try:
            async with self._client.stream(
                "POST", self._url, content=payload, headers=headers
            ) as response:
                if not response.is_success:
                    phrase = httpx.codes.get_reason_phrase(response.status_code)
                    raise JobFailed(f"HTTP {response.status_code} {phrase}".rstrip())
                body = bytearray()
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > job.max_result:
                        raise JobFailed(
                            f"the response is over the market's limit of {job.max_result:,} bytes"
                        )
                return bytes(body)
        except httpx.HTTPError as error:
            log.warning("the request failed", task=job.task, cause=str(error))
            raise JobFailed(f"the endpoint gave no answer ({type(error).__name__})") from None


def _read_header(header: str) -> tuple[str, str]:
    name, colon, template = header.partition(":")
    if not (colon and _NAME.fullmatch(name)):
        raise ValueError(f"write each header as a name, a colon and a value, such as {_EXAMPLE}")
    if name.lower() in ("content-length", "transfer-encoding"):
        raise ValueError(f"leave out the header {name}: it is set from each payload")
    try:
        value = Template(template).substitute({k: v for k, v in os.environ.items() if v}).strip()
    except KeyError as missing:
        raise ValueError(f"set {missing.args[0]}: the header {name} needs it") from None
    except ValueError:
        raise ValueError(f"the header {name} has a stray $: write $NAME, or $$ for a $") from None
    if not _VALUE.fullmatch(value):
        raise ValueError(f"the header {name} must be one line of ASCII: check its variables")
    return name, value


def _content_type(payload: bytes) -> str:
    try:
        structured = isinstance(from_json(payload), dict | list)
    except ValueError:
        structured = False
    return "application/json" if structured else "application/octet-stream"
