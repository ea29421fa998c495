"""The transport against a scripted broker, for what real ones will not do on demand."""

import asyncio
import contextlib
import socket

import pytest

from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport.mqtt import connection, transport
from tests.support.clients import Client

CONNACK = b"\x20\x02\x00\x00"


def publish(topic, data):
    body = len(topic).to_bytes(2) + topic + data
    return bytes([0x30, len(body)]) + body


async def read_packet(reader):
    _, length = await reader.readexactly(2)
    return await reader.readexactly(length)


async def accept(reader, writer, before_suback=b""):
    await read_packet(reader)
    writer.write(CONNACK)
    writer.write(before_suback + b"\x90\x03" + (await read_packet(reader))[:2] + b"\x00")


@contextlib.asynccontextmanager
async def scripted(script):
    """A client, not yet open, of a server that runs the script on each connection."""

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            await script(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        yield Client("ann", "provider", ["t"], url=f"mqtt://127.0.0.1:{port}")


@pytest.fixture(autouse=True)
def close_at_once(monkeypatch):
    monkeypatch.setattr(transport, "_CLOSE_TIMEOUT", 0.01)


async def test_unreadable_topics_and_split_packets_do_not_stop_it():
    async def script(reader, writer):
        await accept(reader, writer)
        for byte in publish(b"\xff\xfe", b"no") + publish(b"a#b", b"odd") + publish(b"t", b"yes"):
            writer.write(bytes([byte]))
            await asyncio.sleep(0)
        await reader.read()

    async with scripted(script) as client, client:
        await client.hears(b"yes")
    assert (client.bodies, client.disconnects) == ([b"odd", b"yes"], 0)


@pytest.mark.parametrize("garbage", [b"\xf0\x00", b"\x30\xff\xff\xff\xff\xff", b"\x30\x01\x00"])
async def test_a_broken_stream_is_replaced_by_a_new_link(garbage):
    async def script(reader, writer):
        await accept(reader, writer)
        await read_packet(reader)
        writer.write(garbage)
        await reader.read()

    async with scripted(script) as client, client:
        client.publish("t", b"go")
        await client.until(lambda: client.connects == 2)
    assert client.disconnects == 1


async def test_a_message_ahead_of_the_confirmation_comes_after_on_connect():
    async def script(reader, writer):
        await accept(reader, writer, before_suback=publish(b"t", b"early"))
        await reader.read()

    async with scripted(script) as client:
        order = []
        client.on_connect = lambda: order.append("connected")
        client.on_message = lambda _, data: order.append(data)
        async with client:
            assert order == ["connected", b"early"]


async def test_a_broker_that_falls_silent_is_given_up(monkeypatch):
    monkeypatch.setenv("HEDGEBID_KEEPALIVE", "1")

    async def script(reader, writer):
        await accept(reader, writer)
        await reader.read()

    async with scripted(script) as client, client:
        await client.until(lambda: client.connects == 2)
    assert client.disconnects == 1


async def test_a_broker_that_reads_nothing_cannot_fill_our_memory(monkeypatch, caplog):
    monkeypatch.setattr(connection, "_MAX_BACKLOG", 1 << 20)
    done = asyncio.Event()

    async def script(reader, writer):
        await accept(reader, writer)
        await done.wait()

    async with scripted(script) as client, client:
        for _ in range(64):
            client.publish("t", bytes(1 << 20))
            await asyncio.sleep(0)
        assert client.transport._connection.backlog < 3 << 20
        done.set()
    assert "dropping messages" in caplog.text


async def test_a_server_that_hangs_up_is_reported_without_waiting_for_a_time_out():
    async def script(reader, writer):
        await read_packet(reader)

    async with scripted(script) as client:
        with pytest.raises(NoMarket, match=r"closed the connection.*mqtts://"):
            await client.__aenter__()


async def test_a_cancelled_open_lets_go_of_its_socket():
    greeted, hung_up = asyncio.Event(), asyncio.Event()

    async def script(reader, writer):
        await read_packet(reader)
        greeted.set()
        await reader.read()
        hung_up.set()

    async with scripted(script) as client:
        opening = asyncio.create_task(client.__aenter__())
        await greeted.wait()
        opening.cancel()
        await asyncio.wait_for(hung_up.wait(), 5)
    assert client.connects == 0


async def test_a_closed_port_is_no_market_and_the_password_stays_out_of_it():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"mqtt://ann:hunter2@127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(NoMarket, match="check HEDGEBID_URL") as failure:
            await Client("ann", "provider", url=url).__aenter__()
    assert "hunter2" not in str(failure.value)


@pytest.mark.parametrize(("code", "cause"), [(1, "3.1.1"), (2, "KEEPALIVE"), (3, "connections")])
async def test_a_refused_connection_names_its_cause(code, cause):
    async def script(reader, writer):
        await read_packet(reader)
        writer.write(CONNACK[:3] + bytes([code]))

    async with scripted(script) as client:
        with pytest.raises(NoMarket, match=cause):
            await client.__aenter__()


@pytest.mark.parametrize("hangs_up", [False, True])
async def test_filters_go_eight_at_a_time_and_a_limit_on_them_is_named(hangs_up):
    async def script(reader, writer):
        await read_packet(reader)
        writer.write(CONNACK)
        for taken in range(0, 64, 8):
            request = await read_packet(reader)
            assert request.count(b"f") == 8 + request[:2].count(b"f")
            if taken >= 48 and hangs_up:
                writer.write_eof()
                break
            writer.write(b"\x90\x0a" + request[:2] + (b"\x80" if taken >= 48 else b"\0") * 8)
        await reader.read()

    async with scripted(script) as client:
        with pytest.raises(NoMarket, match=r"read f48, .*subscriptions \(it took 48\)"):
            await client.transport.open(client, filters=[f"f{number}" for number in range(64)])
