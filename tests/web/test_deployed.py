"""An auctioneer as it is deployed: Mosquitto, PostgreSQL, TLS, and the operator's own token."""

import ssl
from types import SimpleNamespace

import httpx
import pytest

from hedgebid_marketplace.store import Store
from tests.support.brokers import Mosquitto
from tests.support.postgres import Postgres
from tests.support.processes import PATIENCE, Processes, eventually
from tests.web.market import answer_of, start_curl, task

TOKEN = "a-token-of-the-operators"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deployed")
    with Mosquitto(folder, tls=True) as broker, Postgres() as database, Processes(folder) as run:
        env = broker.env("auctioneer") | {
            "HEDGEBID_DATABASE_URL": database.url,
            "HEDGEBID_HTTP_TOKEN": TOKEN,
            "HEDGEBID_REQUIRE_DEPOSITS": "true",
        }
        ca, cert, key = (broker.folder / name for name in ("ca.pem", "broker.pem", "broker.key"))
        auctioneer = run.hedgebid("auctioneer", "--tls-cert", cert, "--tls-key", key, env=env)
        url = auctioneer.wait_for(r"(https://\S+)/$")[1]
        options = {"verify": ssl.create_default_context(cafile=ca), "trust_env": False}

        def get(path):
            bearer = {"Authorization": f"Bearer {TOKEN}"}
            answer = httpx.get(url + path, headers=bearer, timeout=PATIENCE, **options)
            return answer.status_code, answer.text

        def post(password=None):
            login = f"consumer:{password or broker.password('consumer')}"
            body = task("any", window=0.1)
            return answer_of(start_curl(url, body, login, "Idempotency-Key: k", ca=ca))

        yield SimpleNamespace(broker=broker, database=database, get=get, post=post)
        assert TOKEN not in auctioneer.output


def test_a_task_needs_its_password_and_a_deposit_and_never_runs_again(market):
    assert market.post("wrong").status == 401
    assert market.post().status == 402
    with Store(market.database.url) as store:
        store.ledger.deposit("consumer", 5_000_000)
        assert market.post().body["status"] == "unawarded"
        assert "consumer:k" in market.get("/page/data/tasks")[1]
        eventually(lambda: store.tasks.forget_older_than(0) or market.post().status == 410)


def test_readiness_follows_the_database(market):
    market.database.stop()
    eventually(lambda: market.get("/readyz") == (503, "the database is unavailable\n"))
    assert market.get("/healthz")[0] == 200
    assert "hedgebid_ready 0" in market.get("/metrics")[1]
    status, words = market.get("/page/data/ledger")
    assert (status, market.database.password in words) == (503, False)
    market.database.start()
    eventually(lambda: market.get("/readyz")[0] == market.get("/page/data/ledger")[0] == 200)


def test_readiness_follows_the_broker(market):
    market.broker.kill()
    eventually(lambda: market.get("/readyz") == (503, "not connected to the broker\n"))
    unavailable = market.post()
    assert (unavailable.status, "mqtt" in unavailable.body["detail"]) == (503, False)
    market.broker.start()
    eventually(lambda: market.get("/readyz")[0] == 200)
