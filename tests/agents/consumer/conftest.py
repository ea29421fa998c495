import pytest

from hedgebid import Consumer
from hedgebid.testing.clock import virtual_time
from tests.agents.provider.new_desk import NewDesk


@pytest.fixture
async def new_desk():
    """An auctioneer with every feature, played by hand, and `consumer` connected to it."""
    desk = NewDesk()
    with virtual_time(patience=30):
        await desk.open()
        async with Consumer(transport=desk.broker.transport("c", "consumer")) as desk.consumer:
            await desk.exchange()
            yield desk
