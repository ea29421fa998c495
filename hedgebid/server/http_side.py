"""What an auctioneer's process serves over HTTP."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

from hedgebid.server.gateway import Gateway
from hedgebid_broker.transport.urls import is_loopback
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.service.tracing import AuctionSpans
from hedgebid_marketplace.web.app import build_app
from hedgebid_marketplace.web.endpoint import HttpAddress, find_admin_token, find_token
from hedgebid_marketplace.web.health import health_routes
from hedgebid_marketplace.web.metrics import Metrics
from hedgebid_marketplace.web.page import Page
from hedgebid_marketplace.web.server import HttpServer


@dataclass(frozen=True)
class HttpSide:
    server: HttpServer
    gateway: Gateway
    link: str

    async def stop_taking_tasks(self) -> None:
        """For before the auctioneer stops, while it can still hear a cancel."""
        if self.server.loop.is_running():
            closed = asyncio.run_coroutine_threadsafe(self.gateway.close(), self.server.loop)
            await asyncio.wrap_future(closed)


@asynccontextmanager
async def serving_http(
    auctioneer: Auctioneer, endpoint: HttpAddress, *, broker: str, owner: str
) -> AsyncIterator[HttpSide]:
    token, gateway = find_token(), Gateway(broker, auctioneer.store.tasks.skill_of)
    with (
        closing(Page(auctioneer, token, find_admin_token(token))) as page,
        endpoint.listen(owner) as listener,
    ):
        auctioneer.observers.append(AuctionSpans())
        operations = [*health_routes(auctioneer), Metrics(auctioneer).route()]
        app = build_app(
            [*operations, *gateway.routes(), *page.routes()], loopback=is_loopback(endpoint.host)
        )
        link = token.link(endpoint.url(listener.getsockname()[1]))
        async with HttpServer(app, listener, endpoint.tls) as server:
            yield HttpSide(server, gateway, link)
