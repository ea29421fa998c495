"""Brokers with smaller limits, other logins, or rules that an account runs into."""

import asyncio
import contextlib
import json
import re

import pytest

from hedgebid import Consumer, NoMarket, Provider
from hedgebid_broker.auth.logins import find_login
from hedgebid_broker.diagnostics.checkup import check_broker
from hedgebid_broker.diagnostics.probe import find_leaks
from hedgebid_broker.transport.connect import transport_for
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store
from tests.broker.rabbitmq import RabbitMq
from tests.support.brokers import Mosquitto, Nats
from tests.support.clients import Client

TERMS = {"value": 1, "deadline": 600, "max_price": 0.1}
LIMIT = 131_072  # AWS IoT Core's


def with_two_loose_accounts(text):
    definitions = json.loads(text)
    rules = definitions["topic_permissions"]
    [forger] = [rule for rule in rules if rule["user"] == "forger"]
    forger["write"] = ".*"
    definitions["topic_permissions"] = [rule for rule in rules if rule["user"] != "loose"]
    return json.dumps(definitions)


@pytest.fixture(scope="module", params=[Mosquitto, Nats, RabbitMq])
def small(request, tmp_path_factory):
    """A broker with deploy/'s rules, that takes packets of 128 KiB."""
    folder = tmp_path_factory.mktemp("small")
    broker = request.param(folder, edit=lambda text: text.replace("2166784", str(LIMIT)))
    broker.edit_definitions = with_two_loose_accounts
    broker.accounts.add("seller", roles=["provider"])
    broker.accounts.add("narrow", roles=["consumer"], skills=["other"])
    for name in ("forger", "loose"):
        broker.accounts.add(name, roles=["auctioneer"])
    with broker:
        yield broker


@contextlib.asynccontextmanager
async def market_on(broker):
    transport = transport_for(None, "auctioneer", url=broker.url_for("auctioneer"))
    provider = Provider("seller", url=broker.url_for("seller"))

    @provider.skill("repeat", cost=0.01)
    async def repeat(times: str) -> str:
        return "x" * int(times)

    with Store("sqlite://") as store:
        async with Auctioneer(transport, store, Settings(learn=False)), provider:
            yield


async def test_the_exported_rules_are_sealed_and_the_doctor_finds_a_payload_that_fits(small):
    source = find_login(None, "auctioneer", url=small.url_for("auctioneer"))
    found = {each.check: each for each in await check_broker(source.login(), source.name, 1 << 20)}
    assert found["sealed bids"].status == "ok"
    fitting = int(re.search(r"HEDGEBID_MAX_PAYLOAD to (\d+)", found["payload limit"].detail)[1])
    assert 30 << 10 <= fitting <= 32 << 10


@pytest.mark.parametrize("small", [RabbitMq], indirect=True)
async def test_a_leak_is_found_though_the_broker_hangs_up_on_the_other_trials(small):
    assert await find_leaks(small.url_for("forger")) == [
        "the account forger can bid in another agent's name"
    ]
    assert len(await find_leaks(small.url_for("loose"))) == 2


async def test_a_payload_over_the_brokers_limit_is_named_and_spoils_no_other_task(small):
    async with market_on(small), Consumer(url=small.url_for("consumer")) as consumer:
        large = asyncio.create_task(consumer.outsource("repeat", "0" * LIMIT, **TERMS))
        other = asyncio.create_task(consumer.outsource("repeat", "3", **TERMS))
        with pytest.raises(NoMarket, match=r"131,\d\d\d bytes.*limit on the size"):
            await asyncio.wait_for(large, 30)
        assert (await other).result == "xxx"


async def test_a_result_over_the_brokers_limit_fails_its_task_and_names_the_limit(small):
    async with market_on(small), Consumer(url=small.url_for("consumer")) as consumer:
        outcome = await asyncio.wait_for(consumer.outsource("repeat", str(LIMIT), **TERMS), 30)
        assert outcome.status == "failed"
        assert "limit on the size" in outcome.hires[0].error


async def test_a_consumer_without_the_role_or_skill_is_told_long_before_its_deadline(small):
    async def ask(name):
        with pytest.raises(NoMarket, match=r"role.*accounts list"):
            async with Consumer(url=small.url_for(name)) as consumer:
                await consumer.outsource("repeat", "1", **TERMS)

    async with market_on(small):
        await asyncio.wait_for(asyncio.gather(ask("seller"), ask("narrow"), ask("observer")), 30)


async def test_a_provider_without_the_role_is_told(small, caplog):
    provider = Provider("consumer", url=small.url_for("consumer"))
    provider.skill("repeat", cost=0.01)(lambda text: text)
    async with market_on(small), asyncio.timeout(30):
        try:
            async with provider:
                while "accounts list" not in (told := caplog.text):
                    await asyncio.sleep(0.05)
        except NoMarket as error:
            told = str(error)
    assert "role" in told


async def test_the_keepalive_is_a_setting(tmp_path, monkeypatch):
    with Mosquitto(tmp_path) as broker:
        monkeypatch.setenv("HEDGEBID_KEEPALIVE", "30")
        async with Client(None, "consumer", url=broker.url_for("consumer")) as client:
            await client.round_trip()
        assert re.search(r"k30, u'consumer'", broker.log())
        monkeypatch.setenv("HEDGEBID_KEEPALIVE", "soon")
        with pytest.raises(NoMarket, match="HEDGEBID_KEEPALIVE must be"):
            await Client(None, "consumer", url=broker.url_for("consumer")).__aenter__()


async def test_a_name_goes_with_a_client_certificate_and_no_password(tmp_path, monkeypatch):
    def by_certificate(text):
        text = re.sub("password_file.*", "", text)
        return text.replace("allow_anonymous false", "allow_anonymous true")

    with Mosquitto(tmp_path, client_certificates=True, edit=by_certificate) as broker:
        for variable, value in broker.tls_env.items():
            monkeypatch.setenv(variable, value)
        # The rules give the echo topic only to the user of this name.
        async with Client("consumer", "consumer", url=broker.url) as client:
            await client.round_trip()
