import pytest

from hedgebid.testing.clock import virtual_time
from hedgebid_broker.transport.connect import redirect
from tests.agents.desk import Desk


@pytest.fixture
async def desk():
    desk = Desk()
    with (
        virtual_time(patience=0.3),
        redirect(lambda name, role: desk.broker.transport(name or role, role)),
    ):
        await desk.open()
        yield desk
