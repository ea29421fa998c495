"""Several auctioneers on PostgreSQL, with real brokers from deploy/."""

import asyncio
import signal

import pytest

from hedgebid_marketplace.store import Store
from tests.durability.load import PROVIDERS, under_load
from tests.support.brokers import Mosquitto, NatsCluster
from tests.support.postgres import Postgres


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def database(postgres, processes):
    processes.env["HEDGEBID_DATABASE_URL"] = postgres.new_database()
    return processes.env["HEDGEBID_DATABASE_URL"]


def start_auctioneers(processes, broker):
    broker.add(list(PROVIDERS), "provider")
    env = broker.env("auctioneer")
    started = {
        name: processes.hedgebid("auctioneer", "--name", name, env=env, ready=None)
        for name in ("east", "west")
    }
    for auctioneer in started.values():
        auctioneer.wait_for(r"\bready\b")
    return started


def holder_of(skill, database):
    with Store(database) as store:
        return store.leases.holders()[skill]


async def test_a_cluster_outlives_a_node_and_an_auctioneer(processes, database, tmp_path):
    with NatsCluster(tmp_path) as cluster:
        auctioneers = start_auctioneers(processes, cluster)
        async with under_load(cluster.url_for) as load:
            cluster.kill(0)
            await load.more()
            victim = holder_of("ocr", database)
            auctioneers[victim].kill()
            await load.more()
            assert holder_of("ocr", database) != victim
    load.check_books(database)


async def test_a_paused_auctioneer_wakes_to_find_itself_replaced(processes, database, tmp_path):
    with Mosquitto(tmp_path) as broker:
        auctioneers = start_auctioneers(processes, broker)
        async with under_load(broker.url_for) as load:
            paused = auctioneers[holder_of("ocr", database)]
            paused.signal(signal.SIGSTOP)
            await load.more()
            paused.signal(signal.SIGCONT)
            await asyncio.to_thread(paused.wait_for, "lease lost|refusing new", on="stderr")
            await load.more()
            await asyncio.to_thread(broker.restart)
            await load.more()
    load.check_books(database)
