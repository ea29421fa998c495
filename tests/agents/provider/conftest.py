import pytest

from hedgebid.testing.clock import virtual_time
from tests.agents.provider.new_desk import NewDesk


@pytest.fixture
async def desk():
    desk = NewDesk()
    with virtual_time(patience=30):
        await desk.open()
        yield desk
