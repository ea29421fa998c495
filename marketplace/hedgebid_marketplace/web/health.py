"""/healthz and /readyz."""

import asyncio

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from hedgebid_marketplace.service import Auctioneer

STUCK_AFTER = 3.0


def health_routes(auctioneer: Auctioneer) -> list[Route]:
    """Call this on the auctioneer's event loop, which is the one that the checks are about."""
    market_loop = asyncio.get_running_loop()

    async def check(ready: bool) -> Response:
        async def ask() -> str | None:
            return auctioneer.trouble if ready else None

        try:
            async with asyncio.timeout(STUCK_AFTER):
                asked = asyncio.run_coroutine_threadsafe(ask(), market_loop)
                trouble = await asyncio.wrap_future(asked)
        except TimeoutError:
            trouble = "the event loop is stuck"
        return PlainTextResponse(f"{trouble or 'ok'}\n", 503 if trouble else 200)

    async def healthz(_request: Request) -> Response:
        return await check(ready=False)

    async def readyz(_request: Request) -> Response:
        return await check(ready=True)

    return [Route("/healthz", healthz), Route("/readyz", readyz)]
