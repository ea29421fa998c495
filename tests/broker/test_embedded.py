"""The embedded broker, its folder, and agents that enrol themselves."""

import asyncio
import os
import signal
import socket
import stat
import sys
from contextlib import AsyncExitStack

import psutil
import pytest

from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.embedded import EmbeddedBroker
from hedgebid_broker.errors import HedgebidError, NoMarket
from hedgebid_broker.folder import ensure_market_folder
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.transport.urls import parse_url
from tests.support.clients import Client
from tests.support.processes import Processes, is_gone

HOST = """
import asyncio, signal
from hedgebid_broker.embedded import EmbeddedBroker
from hedgebid_broker.folder import market_folder

async def main():
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, lambda: print("hit", flush=True))
    async with EmbeddedBroker(market_folder()) as broker:
        print(broker.url, "ready", flush=True)
        await broker.wait()

asyncio.run(main())
"""


def server_id(folder):
    return int((folder / "broker" / "nats.pid").read_text())


def port_of(broker):
    return parse_url(broker.url).nodes[0].port


def local_auctioneer():
    return Client(None, "auctioneer", ["hedgebid/up/#"])


async def test_dozens_enrol_at_once_while_a_connected_agent_loses_nothing(embedded, folder):
    async with local_auctioneer() as hub, Client("old", "provider") as old, AsyncExitStack() as new:
        clients = [Client(f"new-{number % 30}", "provider") for number in range(40)]
        joining = asyncio.gather(*map(new.enter_async_context, clients))
        sent = 0
        while not joining.done():
            old.publish("hedgebid/up/old/x/presence", b"%d" % sent)
            sent += 1
            await old.round_trip()
        await joining
        await asyncio.gather(*(client.round_trip() for client in clients))
        await hub.round_trip()
    assert hub.bodies == [b"%d" % number for number in range(sent)]
    assert [client.disconnects for client in (hub, old, *clients)] == [0] * 42
    assert len(Accounts(folder).read()) == 32


async def test_a_second_role_is_added_without_cutting_the_first(embedded):
    async with local_auctioneer() as hub, Client("ann", "consumer") as buying:
        async with Client("ann", "provider", ["hedgebid/calls/ocr"]) as selling:
            selling.publish("hedgebid/up/ann/x/provider/ocr", b"bid")
            await hub.hears(b"bid")
        async with Client("bob", "provider"), Client("bob", "consumer") as later:
            later.publish("hedgebid/up/bob/x/consumer/ocr", b"submit")
            await hub.hears(b"submit")
    assert buying.disconnects == 0


async def test_the_printed_address_works_only_for_those_who_can_read_the_folder(
    embedded, monkeypatch, tmp_path
):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "elsewhere"))
    monkeypatch.setenv("HEDGEBID_URL", embedded.url)
    with pytest.raises(NoMarket, match="requires credentials"):  # though it has no account yet
        await Client("ann", "provider").__aenter__()
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "market"))
    async with Client("ann", "provider") as ann:
        await ann.round_trip()


async def test_agents_ride_out_restarts_on_the_same_port_or_a_new_one(folder):
    async with AsyncExitStack() as agents:
        async with EmbeddedBroker(folder) as first:
            ann = await agents.enter_async_context(Client("ann", "provider"))
        async with EmbeddedBroker(folder) as second:
            await ann.until(lambda: ann.connects == 2)
        assert second.url == first.url
        with socket.socket() as squatter:
            squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            squatter.bind(("127.0.0.1", port_of(first)))
            squatter.listen()
            async with EmbeddedBroker(folder) as third:
                await ann.until(lambda: ann.connects == 3)
                await ann.round_trip()
        assert third.url != first.url


async def test_a_stopped_market_says_to_start_it(folder):
    async with EmbeddedBroker(folder):
        server = server_id(folder)
    assert is_gone(server)
    with pytest.raises(NoMarket, match="start it with `hedgebid up`"):
        await Client("ann", "provider").__aenter__()


async def test_a_second_broker_on_the_folder_is_refused_and_harms_nothing(embedded, folder):
    async with Client("ann", "provider") as ann:
        with pytest.raises(HedgebidError, match=f"already running in {folder} at {embedded.url}"):
            await EmbeddedBroker(folder).__aenter__()
        await ann.round_trip()
    assert ann.disconnects == 0


async def test_it_outlives_ctrl_c_and_is_replaced_after_kill_9(folder, tmp_path):
    with Processes(tmp_path) as processes:
        host = processes.start(sys.executable, "-c", HOST)
        leftover = psutil.Process(server_id(folder))
        try:
            os.killpg(host.pid, signal.SIGINT)
            host.wait_for("hit")
            async with Client("ann", "provider") as ann:
                await ann.round_trip()
                host.stop(signal.SIGKILL)
                assert not is_gone(leftover.pid)
                async with EmbeddedBroker(folder) as successor:
                    assert is_gone(leftover.pid)
                    assert successor.url in host.output
                    await ann.until(lambda: ann.connects == 2)
        finally:
            if not is_gone(leftover.pid):
                leftover.kill()


async def test_a_stranger_that_inherited_the_old_process_id_is_left_alone(folder, tmp_path):
    with Processes(tmp_path) as processes:
        stranger = processes.start("sleep", "300", ready=None)
        (folder / "broker").mkdir(parents=True)
        (folder / "broker" / "nats.pid").write_text(str(stranger.pid))
        async with EmbeddedBroker(folder):
            assert not is_gone(stranger.pid)


async def test_wait_returns_when_the_server_dies(embedded, folder):
    os.kill(server_id(folder), signal.SIGKILL)
    await asyncio.wait_for(embedded.wait(), 30)
    async with EmbeddedBroker(folder) as successor:
        assert successor.url == embedded.url


async def test_a_chosen_port_that_is_taken_is_an_error(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(HedgebidError, match=f"port {port} is in use"):
            await EmbeddedBroker(folder, port=port).__aenter__()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "broker.example"])
def test_plaintext_beyond_loopback_needs_the_flag(folder, host):
    with pytest.raises(HedgebidError, match="--allow-plaintext"):
        EmbeddedBroker(folder, host=host)
    EmbeddedBroker(folder, host=host, allow_plaintext=True)  # never started
    assert not folder.exists()


async def test_a_larger_payload_limit_reaches_the_server(folder):
    size = max_message_size(5 << 20)
    broker = EmbeddedBroker(folder, max_payload=5 << 20)
    async with broker, local_auctioneer() as hub, Client("a" * 64, "provider") as ann:
        ann.publish(f"hedgebid/up/{'a' * 64}/{'x' * 64}/provider/{'s' * 64}", bytes(size))
        await hub.until(lambda: hub.heard)
    assert len(hub.bodies[0]) == size


async def test_an_oddly_named_folder_works(tmp_path, monkeypatch):
    folder = tmp_path / 'my "märkt" $HOME \\ #1'
    monkeypatch.setenv("HEDGEBID_DIR", str(folder))
    async with EmbeddedBroker(folder), Client("ann", "provider") as ann:
        await ann.round_trip()
    assert [path.name for path in tmp_path.iterdir()] == [folder.name]


def content_of(path):
    try:
        return path.read_bytes()
    except (FileNotFoundError, IsADirectoryError):  # the broker's own files come and go
        return b""


async def test_passwords_are_only_in_owner_only_files(embedded, folder):
    async with Client("ann", "provider"):
        password = Accounts(folder).read()["ann"].password
        assert password not in " ".join(psutil.Process(server_id(folder)).cmdline())
        holders = {path for path in folder.rglob("*") if password.encode() in content_of(path)}
    assert {path.name for path in holders} == {"accounts.json", "nats.conf"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in holders} == {0o600}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


async def test_a_damaged_accounts_file_leaves_the_running_broker_as_it_was(
    embedded, folder, caplog
):
    async with Client("ann", "provider") as ann:
        (folder / "accounts.json").write_text("{")
        while "keeps its earlier accounts" not in caplog.text:
            await ann.round_trip()
        with pytest.raises(NoMarket, match=r"accounts\.json is damaged"):
            await Client("bob", "provider").__aenter__()
    assert (ann.disconnects, (folder / "accounts.json").read_text()) == (0, "{")


@pytest.mark.parametrize(("before", "after"), [(0o755, 0o700), (0o1777, 0o1777)])
def test_an_existing_folder_is_closed_unless_it_is_shared_like_tmp(folder, before, after):
    folder.mkdir()
    folder.chmod(before)
    assert stat.S_IMODE(ensure_market_folder().stat().st_mode) == after


def test_a_file_in_place_of_the_folder_is_explained(folder):
    folder.touch()
    with pytest.raises(HedgebidError, match="set HEDGEBID_DIR"):
        ensure_market_folder()
