import pytest

from tests.contract.rigs import Client, MemoryRig, ServerRig
from tests.support.brokers import Mosquitto, Nats


@pytest.fixture(scope="module", params=[None, Nats, Mosquitto], ids=["memory", "nats", "mosquitto"])
def server(request, tmp_path_factory):
    if request.param is None:
        yield None
        return
    # The market retains nothing, so the deployed Mosquitto has that turned off.
    broker = request.param(
        tmp_path_factory.mktemp("contract"),
        edit=lambda text: text.replace("retain_available false", ""),
    )
    broker.add(["a", "b", "c"], "provider")
    with broker:
        yield broker


@pytest.fixture
def rig(server):
    return ServerRig(server) if server else MemoryRig()


@pytest.fixture
async def join(rig):
    clients = []

    async def join(name, *filters, will=None):
        client = Client(rig.transport(name))
        clients.append(client)
        await client.transport.open(client, filters=filters, will=will)
        return client

    yield join
    for client in clients:
        await client.transport.close()
