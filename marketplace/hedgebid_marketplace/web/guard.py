"""Keeps other sites in the operator's browser out."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hedgebid_broker.transport.urls import is_loopback
from hedgebid_marketplace.web.problems import HttpProblem

CHALLENGE = {"WWW-Authenticate": 'Bearer realm="hedgebid"'}
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    b"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    b"require-trusted-types-for 'script'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


class Guard:
    """Wraps `app`. With `loopback`, it answers only to loopback names in Host."""

    def __init__(self, app: ASGIApp, *, loopback: bool) -> None:
        self._app = app
        self._loopback = loopback

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        problem = self._objection(Headers(scope=scope))
        await (problem.response() if problem else self._app)(scope, receive, send_guarded)

    def _objection(self, headers: Headers) -> HttpProblem | None:
        host = re.sub(r":\d*$", "", headers.get("host", "localhost")).strip("[]")
        # A site can point its own name at 127.0.0.1, and the browser then takes us for that site.
        if self._loopback and not is_loopback(host):
            detail = "this server is on loopback: ask for it as localhost or 127.0.0.1 (in Host)"
            return HttpProblem(421, "wrong_host", detail)
        if is_foreign(headers) and headers.get("sec-fetch-dest") != "document":
            return HttpProblem(403, "cross_site", "other sites may not use this server")
        return None


def is_foreign(headers: Headers) -> bool:
    """Whether a browser sent the request on behalf of another origin."""
    if site := headers.get("sec-fetch-site"):
        return site in ("cross-site", "same-site")
    # Browsers leave that header out on plain HTTP beyond loopback.
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def bearer(headers: Headers) -> str:
    """The token that a request offers, or an empty one."""
    scheme, _, offered = headers.get("authorization", "").partition(" ")
    return offered if scheme.lower() == "bearer" else ""
