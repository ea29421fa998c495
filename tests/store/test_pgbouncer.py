"""Behind a real PgBouncer in transaction mode, where each transaction may meet another session."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest

from hedgebid_broker.embedded.ports import free_port
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.overview import overview
from tests.store.test_formats import released_store
from tests.store.writing import Writer, renew
from tests.support.outside import program
from tests.support.processes import eventually


@pytest.fixture(scope="module")
def pooled(postgres):
    """Makes a new database, and gives its URL through the pooler."""
    port, folder = free_port("127.0.0.1"), postgres.folder
    (folder / "users").write_text(f'"hedgebid" "{postgres.password}"\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {folder / 'users'}\n"
        "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
    )
    command = [program("pgbouncer", "/usr/sbin"), "--quiet", folder / "pgbouncer.ini"]

    def through(url):
        return url.replace(f":{postgres.port}/", f":{port}/")

    def listening():
        with suppress(psycopg.OperationalError), psycopg.connect(through(postgres.url)):
            return True

    with subprocess.Popen(command, user="nobody" if os.geteuid() == 0 else None) as process:
        try:
            eventually(listening)
            yield lambda: through(postgres.new_database())
        finally:
            process.kill()


def test_four_auctioneers_share_two_sessions(pooled):
    url = pooled()

    def work(number):
        with Store(url, lambda: 100) as store:
            writer = Writer(store, f"holder{number}", f"skill{number}")
            for task in range(15):  # past the count at which the driver would prepare statements
                writer.run_task(f"alice:{number}-{task}")
                renew(store, writer.holder, serving=[writer.skill])

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    with Store(url, lambda: 100) as store:
        assert (store.ledger.balances()["a"], store.ledger.verify()) == (30_000_000, [])
        assert len(list(store.ledger.statement())) == 120
        assert overview(store, "hour")["total"]["tasks"] == 60
    with psycopg.connect(url) as other:
        left_behind = other.execute("SHOW idle_in_transaction_session_timeout").fetchone()
        assert left_behind == ("0",)


def test_a_released_store_migrates(pooled):
    released_store(url := pooled())
    with Store(url) as store:
        assert Facts(store).task("consumer:finished")["result"]["text"] == "page"


def test_a_frozen_auctioneer_loses_its_locks(pooled):
    with Store(url := pooled()) as frozen, Store(url) as successor:

        def freeze():
            with frozen.database.transaction() as transaction:
                transaction.lock_market()
                assert "ocr" in renew(successor, "successor", urgent=["ocr"]).held

        with pytest.raises(StoreError):
            freeze()
        assert frozen.leases.holders() == {"ocr": "successor"}
