import os

import pytest

from hedgebid_broker.embedded import EmbeddedBroker
from tests.support.brokers import Mosquitto, Nats


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The market's folder, in an environment that names no other market."""
    for variable in [name for name in os.environ if name.startswith("HEDGEBID_")]:
        monkeypatch.delenv(variable)
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "market"))
    return tmp_path / "market"


@pytest.fixture
async def embedded(folder):
    async with EmbeddedBroker(folder) as broker:
        yield broker


@pytest.fixture(params=[Mosquitto, Nats])
def kind(request):
    return request.param


@pytest.fixture
def broker(kind, tmp_path):
    broker = kind(tmp_path)
    broker.add(["ann", "bob"], "provider", "consumer")
    with broker:
        yield broker
