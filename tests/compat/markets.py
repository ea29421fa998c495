"""Test markets in which agents and auctioneers of both ages meet."""

from contextlib import asynccontextmanager, contextmanager

from hedgebid.testing import Market
from hedgebid.testing.scripted import ScriptedProvider
from hedgebid_agents import ids
from hedgebid_broker.transport.connect import redirect
from tests.compat.release import released


@contextmanager
def admitting_released(market):
    """While it is open, the release's agents connect to this market of the working tree."""
    with (
        released("hedgebid_broker.connect").redirect(market._stage._connect),
        released("hedgebid_agents.chance").seeded(f"released {market.seed}"),
    ):
        yield


@asynccontextmanager
async def new_market(**arguments):
    async with Market(**arguments) as market:
        with admitting_released(market):
            yield market


@asynccontextmanager
async def released_market(open_store=None, **arguments):
    """The release's market, to which the working tree's agents connect too."""
    market = released("hedgebid.testing.market").Market(**arguments)
    market._stage.open_store = open_store or market._stage.open_store
    async with market:
        with redirect(market._stage._connect), ids.seeded(f"new {market.seed}"):
            yield market


async def start(market, agent):
    """`Market.start`, for an agent of either age."""
    await market._stage.host(lambda: agent)
    return agent


async def released_provider(market, name, skill, **script):
    scripted = released("hedgebid.testing.scripted").ScriptedProvider
    return await start(market, scripted(name, skill, market._stage.now, **script))


async def new_provider(market, name, skill, **script):
    return await start(market, ScriptedProvider(name, skill, market.transcript, **script))


async def released_consumer(market, name="old"):
    return await start(market, released("hedgebid_agents").Consumer(name))
