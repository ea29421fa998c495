"""A private CA and client certificates, on every broker."""

import pytest

from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.embedded import EmbeddedBroker
from hedgebid_broker.errors import HedgebidError, NoMarket
from hedgebid_broker.transport.tls import ServerTls
from tests.support.brokers import issue_certificates
from tests.support.clients import Client


@pytest.fixture
def attempt(monkeypatch):
    """Connect as `consumer` with these TLS variables, and pass a large message both ways."""

    async def attempt(url, **files):
        with monkeypatch.context() as patch:
            for name, path in files.items():
                patch.setenv(f"HEDGEBID_{name.upper()}_FILE", str(path))
            async with Client(None, "consumer", ["hedgebid/echo/consumer/x"], url=url) as client:
                large = bytes(range(256)) * 8000
                for data in [large] * 4 + [b"end"]:
                    client.publish("hedgebid/echo/consumer/x", data)
                await client.hears(b"end")
                assert client.bodies[:-1] == [large] * 4

    return attempt


async def admits_only_known_certificates(attempt, url, home):
    issue_certificates(home, "other-ca", "other")
    ca, own = home / "ca.pem", {"cert": home / "client.pem", "key": home / "client.key"}
    await attempt(url, ca=ca, **own)
    for distrust in {}, {"ca": home / "other-ca.pem"}:
        with pytest.raises(NoMarket, match="set HEDGEBID_CA_FILE"):
            await attempt(url, **distrust, **own)
    with pytest.raises(NoMarket, match="host name that it lists"):
        await attempt(url.replace("127.0.0.1", "localhost"), ca=ca, **own)
    for unknown in {}, {"cert": home / "other.pem", "key": home / "other.key"}:
        with pytest.raises(NoMarket, match="set HEDGEBID_CERT_FILE"):
            await attempt(url, ca=ca, **unknown)
    with pytest.raises(NoMarket, match="use mqtts://"):
        await attempt(url.replace("mqtts", "mqtt"))
    with pytest.raises(NoMarket, match="refused the password"):
        await attempt(url.replace("consumer:", "consumer:wrong"), ca=ca, **own)


async def test_a_deployed_broker_admits_only_known_certificates(kind, tmp_path, attempt):
    with kind(tmp_path, client_certificates=True) as broker:
        await admits_only_known_certificates(attempt, broker.url_for("consumer"), broker.folder)


async def test_so_does_the_embedded_one(folder, tmp_path, attempt, monkeypatch):
    issue_certificates(tmp_path, "ca", "broker", "client")
    files = {"cert": tmp_path / "broker.pem", "key": tmp_path / "broker.key"}
    password = Accounts(folder).add("consumer", roles=["consumer"]).password
    async with EmbeddedBroker(folder, tls=ServerTls(**files, client_ca=tmp_path / "ca.pem")) as up:
        await attempt(None)  # a local agent needs no variable
        monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "another-machine"))
        url = up.url.replace("//", f"//consumer:{password}@")
        await admits_only_known_certificates(attempt, url, tmp_path)


async def test_local_agents_accept_a_certificate_for_the_public_name(folder, tmp_path, attempt):
    issue_certificates(tmp_path, "ca", "broker", hosts=["market.example"])
    tls = ServerTls(cert=tmp_path / "broker.pem", key=tmp_path / "broker.key")
    async with EmbeddedBroker(folder, tls=tls) as broker:
        assert broker.url.startswith("mqtts://127.0.0.1:")
        await attempt(broker.url)


@pytest.mark.parametrize("key", ["client.key", "missing.key", "ca.pem"])
async def test_a_wrong_key_is_named_before_anything_starts(folder, tmp_path, key):
    issue_certificates(tmp_path, "ca", "broker", "client")
    tls = ServerTls(cert=tmp_path / "broker.pem", key=tmp_path / key)
    with pytest.raises(HedgebidError, match=f"{key}.*its own unencrypted key"):
        await EmbeddedBroker(folder, tls=tls).__aenter__()
