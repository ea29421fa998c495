"""Commands and endpoints that stream, and what hires over HTTP do not share."""

import asyncio
import ssl
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
import trustme

from hedgebid import JobFailed
from hedgebid_agents.handlers.command import CommandHandler
from hedgebid_agents.handlers.endpoint import HttpHandler
from tests.support.processes import eventually, is_gone


def job(stream=False):
    return SimpleNamespace(task="c:1", stream=stream, time_left=9, max_result=1000, trace={})


@asynccontextmanager
async def endpoint(body=(b"ok",), *, length=None, tls=None):
    """Sets a cookie, and hangs up on a connection's second request, as an idle server may."""
    server = SimpleNamespace(requests=[])

    async def serve(reader, writer):
        try:
            server.requests.append((await reader.readuntil(b"\r\n\r\n")).lower())
            size = length or sum(len(part) for part in body if isinstance(part, bytes))
            writer.write(b"HTTP/1.1 200 OK\r\nset-cookie: a=b\r\ncontent-length: %d\r\n\r\n" % size)
            for part in body:
                writer.write(part) if isinstance(part, bytes) else await part.wait()
            if length is None:
                await reader.read(1)
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as listening:
        port = listening.sockets[0].getsockname()[1]
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{port}/"
        yield server


async def test_hires_share_neither_a_cookie_nor_a_stale_connection():
    async with endpoint() as server, HttpHandler(server.url) as handler:
        assert [await handler(b"", job()) for _ in range(2)] == [b"ok", b"ok"]
    assert b"cookie" not in server.requests[1]


@pytest.mark.parametrize("is_local", [True, False])
async def test_a_proxy_is_used_except_for_this_machine(monkeypatch, is_local):
    async with endpoint() as server, endpoint() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        async with HttpHandler(server.url if is_local else "http://endpoint.invalid/") as handler:
            await handler(b"", job())
    assert (len(server.requests), len(proxy.requests)) == (is_local, not is_local)


@pytest.mark.parametrize(
    ("variable", "value"),
    [("all_proxy", "gopher://a:secret@proxy.invalid"), ("SSL_CERT_FILE", "gone")],
)
def test_an_environment_that_cannot_be_used_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=variable.upper()) as raised:
        HttpHandler("https://endpoint.invalid/")
    assert "secret" not in str(raised.value)


async def test_a_private_authority_is_trusted_only_once_it_is_named(monkeypatch, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with endpoint(tls=tls) as server:
        async with HttpHandler(server.url) as handler:
            with pytest.raises(JobFailed, match="ConnectError"):
                await handler(b"", job())
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        async with HttpHandler(server.url) as handler:
            assert await handler(b"", job()) == b"ok"


async def test_a_response_streams_whole_characters_and_fails_if_it_is_cut_short():
    go = asyncio.Event()
    body = [b"caf\xc3", go, b"\xa9"]
    async with endpoint(body, length=99) as server, HttpHandler(server.url) as handler:
        chunks = await handler(b"", job(stream=True))
        assert await anext(chunks) == b"caf"
        go.set()
        assert await anext(chunks) == "é".encode()
        with pytest.raises(JobFailed, match="RemoteProtocolError"):
            await anext(chunks)


async def test_a_command_streams_past_the_limit_and_ends_when_its_reader_leaves():
    async with CommandHandler(["sh", "-c", "echo $$; exec yes"]) as handler:
        chunks = await handler(b"", job(stream=True))
        got = [await anext(chunks) for _ in range(300)]
        await chunks.aclose()
    assert max(map(len, got)) == 1000
    eventually(lambda: is_gone(int(got[0].split()[0])))


async def test_a_command_that_must_not_stream_gives_a_whole_result():
    async with CommandHandler(["cat"], stream=False) as handler:
        assert await handler(b"all", job(stream=True)) == b"all"
