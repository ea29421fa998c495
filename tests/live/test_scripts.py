"""Users' own programs, as processes over the real broker."""

import asyncio
import signal
import sys

import pytest

import hedgebid
from tests.live.endpoints import local_endpoint

STUCK_PROVIDER = """
import threading
from hedgebid import Provider

provider = Provider("stuck", drain_timeout=0)

@provider.skill("double", cost=0.1)
def double(number: int) -> int:
    if number < 0:
        print("stuck", flush=True)
        threading.Event().wait()
    return 2 * number

provider.run()
"""
SCRIPT = "import hedgebid; hedgebid.outsource('double', -1, value=9, deadline=99, max_price=1)"
PARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


def test_the_blocking_call_and_a_provider_with_a_stuck_thread(live, monkeypatch):
    provider = live.start(sys.executable, "-c", STUCK_PROVIDER, on="stderr")
    script = live.start(sys.executable, "-c", SCRIPT, ready=None)
    provider.wait_for("stuck")
    script.stop(signal.SIGINT)
    provider.wait_for("cancelled", on="stderr", timeout=30)

    async def notebook_cell():
        return hedgebid.outsource("double", 21, value=9, deadline=60, max_price=1, returns=int)

    monkeypatch.delenv("HEDGEBID_URL", raising=False)
    monkeypatch.setenv("HEDGEBID_DIR", str(live.market))
    outcome = asyncio.run(notebook_cell())
    assert (outcome.result, outcome.settled) == (42, True)
    assert provider.stop(timeout=30) == 0


def test_the_blocking_call_without_a_market(tmp_path, monkeypatch):
    monkeypatch.delenv("HEDGEBID_URL", raising=False)
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    with pytest.raises(hedgebid.NoMarket, match="hedgebid up"):
        hedgebid.outsource("double", 1, value=1, deadline=1, max_price=1)


def test_an_http_endpoint_is_a_provider(live):
    with local_endpoint() as server:
        flags = ("--http", f"{server.url}/upper", "--header", "Authorization: Bearer $KEY")
        provider = live.provide("web", "shout", 0.1, flags=flags, env={"KEY": "s3cret"})
        assert live.ask("shout", b'["hi"]', env={"TRACEPARENT": PARENT}).stdout == b'["HI"]'
    [(_, headers, _)] = server.requests
    assert headers["authorization"] == "Bearer s3cret"
    assert (headers["content-type"], headers["traceparent"]) == ("application/json", PARENT)
    assert "s3cret" not in provider.output
