"""What an auctioneer's process serves over HTTP."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from hedgebid_broker.urls import is_loopback
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.web.app import build_app
from hedgebid_marketplace.web.endpoint import Endpoint, find_token
from hedgebid_marketplace.web.health import health_routes
from hedgebid_marketplace.web.metrics import Metrics
from hedgebid_marketplace.web.server import HttpServer


@dataclass(frozen=True)
class HttpSide:
    server: HttpServer
    link: str


@asynccontextmanager
async def serving_http(
    auctioneer: Auctioneer, endpoint: Endpoint, *, owner: str
) -> AsyncIterator[HttpSide]:
    token = find_token()
    routes = [*health_routes(auctioneer), Metrics(auctioneer).route()]
    app = build_app(routes, loopback=is_loopback(endpoint.host))
    with endpoint.listen(owner) as listener:
        link = token.link(endpoint.url(listener.getsockname()[1]))
        async with HttpServer(app, listener, endpoint.tls) as server:
            yield HttpSide(server, link)
