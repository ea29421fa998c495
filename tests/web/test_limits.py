"""The HTTP server's and the gateway's limits, made small. The market behind them is real."""

import asyncio
import socket
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

from hedgebid.server.gateway import Gateway, pacing, pending, pool, requests
from hedgebid_marketplace.web import health, reading, server
from hedgebid_marketplace.web.app import build_app
from tests.support.processes import PATIENCE, eventually
from tests.web.market import Held, answer_of, start_curl, task


def serving(served):
    listener = socket.create_server(("127.0.0.1", 0))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    return server.HttpServer(build_app(served, loopback=True), listener), url


@pytest.fixture
def url(live, tmp_path, monkeypatch):
    """A gateway whose folder knows no account, as beside a broker of the operator's own."""
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    gateway = Gateway(live.broker, skill_of=lambda key: None)
    http, url = serving(gateway.routes())
    with live.portal.wrap_async_context_manager(http):
        yield url
        asyncio.run_coroutine_threadsafe(gateway.close(), http.loop).result()


def post(url, body, login, *headers):
    return answer_of(start_curl(url, body, login, *headers))


def connect(url):
    return socket.create_connection(("127.0.0.1", httpx.URL(url).port), PATIENCE)


def test_a_submission_that_the_broker_drops_is_given_up(live, url, monkeypatch):
    monkeypatch.setattr(pacing, "ACCEPTED_WITHIN", 0.1)
    answer = post(url, task("any"), live.account("mute", "provider"))
    assert answer.status == 504
    assert "role `consumer`" in answer.body["detail"]


def test_an_accepted_task_may_take_longer_than_that(live, url, monkeypatch):
    async def lengthy(payload):
        await asyncio.sleep(1.5)
        return payload

    live.provide("lengthy", "long", lengthy)
    login = live.account("patient")
    monkeypatch.setattr(pacing, "ACCEPTED_WITHIN", 1)
    assert post(url, task("long"), login).body["result"] == "work"


def test_one_account_cannot_take_every_connection(live, url, monkeypatch):
    monkeypatch.setattr(pending, "most_per_account", lambda: 1)
    live.provide("hogged", "hog", (held := Held()).work)
    hog = live.account("hog")
    first = start_curl(url, task("hog"), hog)
    assert held.started.wait(PATIENCE)
    second = post(url, task("hog"), hog)
    assert (second.status, second.headers["retry-after"]) == (429, ["1"])
    assert post(url, "{}", live.account("modest")).status == 400
    held.let_go.set()
    assert [answer_of(first).status, post(url, task("hog"), hog).status] == [200, 200]


def test_idle_sessions_make_room_for_other_accounts(live, url, monkeypatch):
    monkeypatch.setattr(pool, "MOST_CALLERS", 1)
    live.provide("shared", "share", (held := Held()).work)
    one, other = live.account("one"), live.account("another")
    busy = start_curl(url, task("share"), one)
    assert held.started.wait(PATIENCE)
    assert post(url, task("share"), other).status == 503
    held.let_go.set()
    assert [answer_of(busy).status, post(url, task("share"), other).status] == [200, 200]


def test_a_body_that_never_comes_is_given_up(live, url, monkeypatch):
    monkeypatch.setattr(requests, "BODY_WITHIN", 0.1)
    assert post(url, "{", live.account("slow-typist"), "Content-Length: 100").status == 408


def test_connections_are_bounded_and_silent_ones_closed(url, monkeypatch):
    def answers():
        with connect(url) as connection:
            try:
                connection.sendall(b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n")
                return connection.recv(12) == b"HTTP/1.1 200"
            except ConnectionError:
                return False

    monkeypatch.setattr(server, "MOST_CONNECTIONS", 2)
    monkeypatch.setattr(server, "IDLE_SECONDS", PATIENCE)
    with connect(url), connect(url):
        assert not answers()
    eventually(answers)
    monkeypatch.setattr(server, "IDLE_SECONDS", 0.05)
    with connect(url) as silent:
        assert silent.recv(1) == b""


async def test_a_stuck_event_loop_is_unhealthy(monkeypatch):
    monkeypatch.setattr(health, "STUCK_AFTER", 0.1)
    http, url = serving(health.health_routes(SimpleNamespace(trouble=None)))
    async with http:
        answer = httpx.get(f"{url}/healthz", trust_env=False, timeout=PATIENCE)  # blocks the loop
    assert (answer.status_code, answer.text) == (503, "the event loop is stuck\n")


async def test_the_pages_thread_shares_answers_and_mostly_rests(monkeypatch):
    clock = SimpleNamespace(now=time.monotonic(), worked=0)

    def query():
        clock.now += 0.02
        clock.worked += 0.02
        return clock.now

    class Rest(threading.Event):
        def wait(self, seconds):
            clock.now += max(seconds, 0)

    monkeypatch.setattr(reading, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(reading, "threading", SimpleNamespace(Event=Rest))
    with closing(reading.Reader()) as reader:
        (first,) = set(await asyncio.gather(*(reader.read("same", query) for _ in range(10))))
        assert await reader.read("same", query) == first
        for question in range(1000):
            await reader.read(question, query)
        assert 0.1 <= clock.worked / (clock.now - first) < 0.11
        assert await reader.read("same", query) > first
