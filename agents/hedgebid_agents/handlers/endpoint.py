"""An HTTP endpoint as a handler: the payload is posted, and the response's body is the result."""

import ipaddress
import os
import re
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from http.cookiejar import CookieJar, DefaultCookiePolicy
from string import Template
from typing import Self

import httpx
from pydantic_core import from_json

from hedgebid_agents.handlers.output import deliver
from hedgebid_agents.provider.job import Job, JobFailed
from hedgebid_broker.logs import get_logger

_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_VALUE = re.compile(r"[\t -~]*")
# Below the time for which common servers keep an idle connection, which starts at 2 s.
_IDLE_SECONDS = 1
_EXAMPLE = "'Authorization: Bearer $API_KEY'"

log = get_logger("provider")


class HttpHandler:
    """Use it inside `async with`. Errors name neither the URL nor a header's value.

    With `stream`, a consumer that streams gets the body as it arrives. Raises ValueError for a
    URL, header, proxy or certificate file that cannot be used.
    """

    def __init__(self, url: str, headers: Sequence[str] = (), *, stream: bool = True) -> None:
        try:
            self._url = httpx.URL(url)
            valid = self._url.scheme in ("http", "https") and bool(self._url.host)
            valid = valid and 0 <= (self._url.port or 0) <= 65535
        except (httpx.InvalidURL, ValueError):
            valid = False
        if not valid:
            raise ValueError("the endpoint must be a URL such as http://127.0.0.1:8000/work")
        self._headers = httpx.Headers([read_header(header) for header in headers])
        # A compressed body could swell past any limit before it is counted.
        self._headers.setdefault("accept-encoding", "identity")
        self._stream = stream
        self._client = _client_for(self._url)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.aclose()

    async def __call__(self, payload: bytes, job: Job) -> bytes | AsyncIterator[bytes]:
        return await deliver(self._post(payload, job), job, "the response", may_stream=self._stream)

    async def _post(self, payload: bytes, job: Job) -> AsyncGenerator[bytes, None]:
        headers = httpx.Headers({"content-type": _content_type(payload), **job.trace})
        headers.update(self._headers)
        try:
            async with self._client.stream(
                "POST", self._url, content=payload, headers=headers
            ) as response:
                if not response.is_success:
                    phrase = httpx.codes.get_reason_phrase(response.status_code)
                    raise JobFailed(f"HTTP {response.status_code} {phrase}".rstrip())
                async for part in response.aiter_bytes():
                    yield part
        except httpx.HTTPError as error:
            log.warning("the request failed", task=job.task, cause=str(error))
            raise JobFailed(f"the endpoint gave no answer ({type(error).__name__})") from None


def _client_for(url: httpx.URL) -> httpx.AsyncClient:
    is_secure = url.scheme == "https"
    # A POST on a connection that the server is just closing is lost, and cannot safely be sent
    # again. So only TLS, whose handshake is dear, reuses a connection, and only a fresh one.
    limits = httpx.Limits(
        max_connections=None,  # The provider's concurrency is the limit.
        max_keepalive_connections=None if is_secure else 0,
        keepalive_expiry=_IDLE_SECONDS,
    )
    try:
        return httpx.AsyncClient(
            timeout=None,  # The hire's deadline is the limit.
            limits=limits,
            verify=_trusted_certificates(),
            # A cookie that was set for one consumer must not go out with the next one's request.
            cookies=CookieJar(DefaultCookiePolicy(allowed_domains=())),
            # A proxy would see the payload and the headers, and then call its own machine.
            trust_env=not _is_this_machine(url.host),
        )
    except (ImportError, ValueError, httpx.InvalidURL):  # Their messages may quote a password.
        raise ValueError(
            "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY cannot be used: a proxy must be an "
            "http:// or https:// URL, unless the package httpx[socks] is installed"
        ) from None
    except OSError as error:
        raise ValueError(f"cannot read the certificates in SSL_CERT_FILE: {error}") from None


def _trusted_certificates() -> ssl.SSLContext:
    """httpx alone trusts only its own bundle, and not a company's authority in the system's."""
    context = httpx.create_ssl_context()
    if not (os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR")):
        context.load_default_certs()
    return context


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def read_header(header: str) -> tuple[str, str]:
    """`Name: value`, with `$VARIABLE` filled in. Raises ValueError, which never shows the value."""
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
