"""The leak probe, and the doctor that explains it."""

import json
import re
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_broker.diagnostics import probe
from hedgebid_broker.diagnostics.probe import find_leaks
from hedgebid_broker.errors import NoMarket
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import open_store
from tests.auth.loose import open_to_all, without_rules
from tests.support.brokers import Mosquitto, Nats
from tests.support.clients import Client
from tests.support.postgres import Postgres


def doctor(**env):
    """The exit code, and each check's status and detail."""
    result = CliRunner().invoke(build_app("doctor"), ["doctor", "--json"], env=env)
    checks = json.loads(result.stdout)["checks"]
    return result.exit_code, {
        each["check"]: f"{each['status']}: {each['detail']}" for each in checks
    }


def mosquitto_with(tmp_path, rules, edit=str):
    """Mosquitto with more rules at the top of its list, where they apply beyond one user."""

    class Amended(Mosquitto):
        def _export(self):
            super()._export()
            acl = self.folder / "acl"
            acl.write_text(rules + "\n" + acl.read_text())

    return Amended(tmp_path, edit=edit)


async def test_the_deployed_brokers_are_sealed(broker):
    assert await find_leaks(broker.url_for("auctioneer")) == []


async def test_the_embedded_broker_is_sealed(embedded):
    assert await find_leaks() == []


async def test_an_open_broker_can_be_used_and_is_found_to_leak(kind, tmp_path):
    with open_to_all(kind, tmp_path) as broker:
        async with Client("ann", "provider", url=broker.url) as ann:
            await ann.round_trip()
        assert "a client with no credentials can read bids" in await find_leaks(broker.url)


async def test_passwords_without_rules_are_found_to_leak(kind, tmp_path):
    with without_rules(kind, tmp_path) as broker:
        assert await find_leaks(broker.url_for("auctioneer")) == [
            "the account auctioneer can bid in another agent's name",
            "the account auctioneer can read other agents' payloads, results and payments",
        ]


@pytest.mark.parametrize(
    ("rules", "leak"),
    [
        ("pattern read hedgebid/#", "the account auctioneer can read other agents'"),
        ("pattern write hedgebid/up/#", "the account auctioneer can bid in another"),
        ("topic read #", "a client with no credentials can read other agents'"),
        ("topic write #", "a client with no credentials can bid in another"),
    ],
)
async def test_one_loose_rule_is_found(tmp_path, rules, leak):
    def admit_strangers(text):
        return text.replace("allow_anonymous false", "allow_anonymous true")

    with mosquitto_with(tmp_path, rules, admit_strangers) as broker:
        assert leak in " ".join(await find_leaks(broker.url_for("auctioneer")))


async def test_every_node_that_is_up_is_probed_and_none_up_is_no_verdict(tmp_path):
    with Nats(tmp_path) as sound, open_to_all(Nats, tmp_path) as leaky:
        node = f"127.0.0.1:{leaky.ports[0]}"
        url = f"{sound.url_for('auctioneer')},{node}"
        leaks = await find_leaks(url)
        assert leaks
        assert all(leak.endswith(f" on {node}") for leak in leaks)
        leaky.kill()
        assert await find_leaks(url) == []
        sound.kill()
        with pytest.raises(NoMarket):
            await find_leaks(url)


@pytest.mark.parametrize("account", ["auctioneer", "ann"])
def test_the_doctor_passes_a_deployed_broker_over_tls(kind, account, tmp_path):
    with kind(tmp_path, tls=True) as broker:
        broker.add("ann", "provider", skills=["ocr"])
        code, checks = doctor(**broker.env(account))
    assert code == 0
    assert checks["tls"].startswith("ok: the link is encrypted")
    assert [checks[name][:2] for name in ("broker", "sealed bids", "payload limit")] == ["ok"] * 3
    assert re.match(r"(ok|warning): [\d.]+ ms", checks["round trip"])
    assert broker.password(account) not in str(checks)


def test_the_doctor_explains_a_leak_nagle_and_a_small_limit(tmp_path):
    def careless(text):
        return re.sub(r"acl_file.*|set_tcp_nodelay.*", "", text).replace("2166784", "100000")

    with Mosquitto(tmp_path, edit=careless) as broker:
        code, checks = doctor(**broker.env("auctioneer"))
    assert code == 1
    assert re.match(r"failed: .*--allow-leaks.*accounts export", checks["sealed bids"])
    assert re.match(r"warning: .*set_tcp_nodelay true", checks["round trip"])
    assert re.match(r"failed: .*max_packet_size.* to 2166784", checks["payload limit"])


def test_the_doctor_with_no_market_says_so_and_creates_nothing(folder):
    code, checks = doctor()
    assert code == 1
    assert re.match(r"failed: .*hedgebid up", checks["broker"])
    assert checks["database"].startswith("skipped")
    assert not folder.exists()


def test_the_doctor_tells_a_sound_store_from_a_newer_or_broken_one(folder):
    open_store(Settings()).close()
    assert doctor()[1]["database"].startswith("ok")
    with closing(sqlite3.connect(folder / "market.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '9999'")
    assert re.match(r"failed: .*newer format 9999", doctor()[1]["database"])
    (folder / "market.db").write_text("not a database" * 100)
    assert re.match(r"failed: .*not a database", doctor()[1]["database"])


def test_the_doctor_checks_postgresql_without_changing_it_or_showing_its_password():
    with Postgres() as server:
        for _ in range(2):
            assert re.match(
                r"ok: .*is empty", doctor(HEDGEBID_DATABASE_URL=server.url)[1]["database"]
            )
        server.stop()
        verdict = doctor(HEDGEBID_DATABASE_URL=server.url)[1]["database"]
    assert verdict.startswith("failed")
    assert server.password not in verdict


async def test_silence_without_a_control_is_no_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(probe, "_CONTROL_TIMEOUT", 0.3)
    with Mosquitto(tmp_path) as broker:
        deaf = broker.folder / "deaf"
        deaf.write_text("pattern write #\n")
        broker.kill()
        config = broker.folder / "mosquitto.conf"
        config.write_text(re.sub("acl_file.*", f"acl_file {deaf}", config.read_text()))
        broker.start()
        with pytest.raises(NoMarket, match="cannot tell"):
            await find_leaks(broker.url_for("auctioneer"))


async def test_an_auctioneer_with_an_agents_account_is_told(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        await find_leaks(broker.url_for("auctioneer"))
        assert "check its role" not in caplog.text
        await find_leaks(broker.url_for("consumer"))
    assert "check its role" in caplog.text
