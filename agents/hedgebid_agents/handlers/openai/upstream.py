"""Requests to the endpoint, and what its refusals mean. No error here holds the key or the URL."""

import contextlib
import math
import re
import time
from collections.abc import AsyncIterator, Callable, Mapping
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
from pydantic_core import from_json, to_json

from hedgebid_agents import BadRequest, JobFailed
from hedgebid_agents.handlers.openai.completions import Json
from hedgebid_broker.transport.urls import is_loopback

_LONGEST_ERROR = 64 << 10
_LONGEST_STEP_BACK = 24 * 3600
# Some vendors answer 400 to faults in the provider's own account or set-up.
_OWN_FAULT = re.compile(
    r"(invalid|incorrect|expired|missing)[ _]api[ _]?key|api[ _]?key[ _](is )?(not valid|invalid|"
    r"expired)|credit balance|insufficient[ _](quota|credits|balance)|model_not_found|"
    r"(invalid|unknown)[ _]model\b|not a valid model|model\b.{0,80}(does not exist|not found)",
    re.IGNORECASE,
)


class Unbilled(JobFailed):
    """The endpoint turned the request away, or was never reached."""


class Rejected(BadRequest):
    """The endpoint says that the request is wrong."""


def new_client() -> aiohttp.ClientSession:
    """One for all requests. A cookie from one caller's answer must not go with another's."""
    return aiohttp.ClientSession(
        # The provider's places limit the connections, and the task's terms limit the time.
        connector=aiohttp.TCPConnector(limit=0),
        timeout=aiohttp.ClientTimeout(total=None),
        cookie_jar=aiohttp.DummyCookieJar(),
    )


class Upstream:
    def __init__(
        self,
        client: aiohttp.ClientSession,
        url: str,
        key: str | None,
        step_back: Callable[[float], object],
    ) -> None:
        self._client = client
        self._url = urlsplit(url)
        self._key = key
        self._step_back = step_back
        self._proxy = _proxy_for(url)
        # A compressed stream is held back until the compressor has a block.
        self._headers = {"content-type": "application/json", "accept-encoding": "identity"}
        if key:
            self._headers["authorization"] = f"Bearer {key}"

    @contextlib.asynccontextmanager
    async def post(
        self, path: str, request: Json, trace: Mapping[str, str]
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A successful response. Leaving before its end closes the connection, to stop the work.

        Raises Rejected, Unbilled, or JobFailed if the connection breaks.
        """
        url = self._url._replace(path=self._url.path.rstrip("/") + path).geturl()
        try:
            async with self._client.post(
                url,
                data=to_json(request),
                headers={**trace, **self._headers},
                allow_redirects=False,
                proxy=self._proxy,
            ) as response:
                if not 200 <= response.status < 300:
                    raise await self._refusal(response)
                yield response
        except aiohttp.ClientConnectorError as error:
            raise Unbilled(f"the endpoint cannot be reached ({type(error).__name__})") from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError) as error:
            raise JobFailed(f"the endpoint broke off ({type(error).__name__})") from None

    def words_of(self, body: object) -> str:
        """An error's message, followed by its `param` and `code` in brackets."""
        error = body[0] if isinstance(body, list) and body else body
        if isinstance(error, dict):
            error = error.get("error") or error
        if not isinstance(error, dict):
            error = {"message": error}
        words = self._without_key(str(error.get("message") or error.get("detail") or ""))[:1500]
        labels = [
            f"{name}={error[name]}"
            for name in ("param", "code")
            if isinstance(error.get(name), str) and re.fullmatch(r"[\w.\[\]-]{1,100}", error[name])
        ]
        return self._without_key(f"{words} ({', '.join(labels)})" if labels else words)

    def _without_key(self, words: str) -> str:
        return words.replace(self._key, "[key]") if self._key else words

    async def _refusal(self, response: aiohttp.ClientResponse) -> JobFailed:
        status = response.status
        if status in (429, 503) and (seconds := retry_after(response.headers)):
            self._step_back(seconds)
        # Other refusals are about the provider's account, and may quote a part of its key.
        if status not in (400, 422):
            return Unbilled(f"HTTP {status}")
        try:
            body = await read_body(response, _LONGEST_ERROR)
        except JobFailed:
            body = b""
        try:
            words = self.words_of(from_json(body))
        except ValueError:
            words = self.words_of(body.decode(errors="replace"))
        if _OWN_FAULT.search(words):
            return Unbilled(f"HTTP {status}, about the provider's key, credit or model")
        return Rejected(words or f"the endpoint answered HTTP {status}")


async def read_body(response: aiohttp.ClientResponse, longest: int) -> bytes:
    body = bytearray()
    async for packet in response.content.iter_any():
        body += packet
        if len(body) > longest:
            raise JobFailed(
                f"the response is over the limit of {longest:,} bytes: ask for less at once, or "
                "ask the operator to raise max_payload"
            )
    return bytes(body)


def retry_after(headers: Mapping[str, Any]) -> float | None:
    """Seconds, from `retry-after-ms` or either form of `Retry-After`."""
    readers: list[Callable[[], float]] = [
        lambda: float(headers["retry-after-ms"]) / 1000,
        lambda: float(headers["retry-after"]),
        lambda: parsedate_to_datetime(headers["retry-after"]).timestamp() - time.time(),
    ]
    for read in readers:
        with contextlib.suppress(KeyError, ValueError, OverflowError):
            if math.isfinite(seconds := read()) and seconds > 0:
                return min(seconds, _LONGEST_STEP_BACK)
    return None


def _proxy_for(url: str) -> str | None:
    """HTTPS_PROXY and its kin, read once: aiohttp would use a thread for each request."""
    parts = urlsplit(url)
    host = parts.hostname or ""
    return None if is_loopback(host) or proxy_bypass(host) else getproxies().get(parts.scheme)
