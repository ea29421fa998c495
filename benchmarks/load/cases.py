"""The markets that are timed beside Celery. Each starts with nothing learned."""

from contextlib import asynccontextmanager
from typing import NamedTuple

from benchmarks.load.rig import asker, rig


class Case(NamedTuple):
    providers: int
    standing: bool = True
    varied: bool = False
    released: bool = False


CASES = {
    "10 standing bids": Case(10),
    "10 standing bids, varied tasks": Case(10, varied=True),
    "100 standing bids": Case(100),
    "100 standing bids, varied tasks": Case(100, varied=True),
    "10 called providers": Case(10, standing=False),
    "10 called providers, varied tasks": Case(10, standing=False, varied=True),
    "10 called providers, last release": Case(10, standing=False, released=True),
}


@asynccontextmanager
async def running(case):
    """Yields the rig, and a job that asks for one instant task."""
    # The release counts a consumer's messages against a limit that this load would reach.
    with rig(
        released=case.released, **({"max_message_rate": 1e9} if case.released else {})
    ) as market:
        market.auctioneer()
        flags = ["--standing"] * case.standing + ["--rates"] * case.varied
        market.providers(case.providers, *flags)
        async with market.consumer() as consumer:
            yield market, asker(consumer, varied=case.varied)
