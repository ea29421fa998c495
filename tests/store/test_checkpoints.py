"""SQLite's log is copied into its file beside the commits."""

import asyncio
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sqlalchemy import event

from hedgebid.testing import Market
from hedgebid_marketplace.service.persistence import committing
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.database import Database
from tests.store.writing import Writer


def test_a_checkpoint_leaves_every_commit_in_the_file_itself(tmp_path):
    with Store(f"sqlite:///{tmp_path / 'market.db'}") as store:
        Writer(store).run_task("alice:t")
        store.database.checkpoint()
        shutil.copy(tmp_path / "market.db", tmp_path / "without-log.db")
    with Store(f"sqlite:///{tmp_path / 'without-log.db'}") as copy:
        assert copy.tasks.get("alice:t").status == "completed"


async def test_a_live_auctioneer_checkpoints_away_from_its_event_loop(tmp_path, monkeypatch):
    loop, threads = asyncio.get_running_loop(), asyncio.Queue()
    monkeypatch.setattr(committing, "_CHECKPOINT_AFTER", 2)
    monkeypatch.setattr(
        Database,
        "checkpoint",
        lambda _: loop.call_soon_threadsafe(threads.put_nowait, threading.current_thread()),
    )
    market = Market(virtual_time=False)
    market._stage.open_store = partial(Store, f"sqlite:///{tmp_path / 'market.db'}")
    async with market:
        await market.provider("a", "ocr", cost=0.1, standing=True)
        await market.outsource("ocr", "page", value=10, deadline=30, max_price=1)
        assert await asyncio.wait_for(threads.get(), 30) is not threading.current_thread()


def test_the_log_cannot_start_afresh_under_a_checkpoint(tmp_path):
    """That race corrupts the file in SQLite before 3.51.3, and is too narrow to provoke."""
    with Store(f"sqlite:///{tmp_path / 'market.db'}") as store:
        writer, log, salts = Writer(store), tmp_path / "market.db-wal", []

        @event.listens_for(store.database._engine, "after_cursor_execute")
        def commit_meanwhile(connection, cursor, statement, *_):
            if "wal_checkpoint" in statement and not salts:
                salts.append(log.read_bytes()[16:24])
                writer.run_task("alice:u")
                salts.append(log.read_bytes()[16:24])

        writer.run_task("alice:t")
        store.database.checkpoint()
        writer.run_task("alice:v")
        assert salts[0] == salts[1] != log.read_bytes()[16:24]


def test_checkpoints_without_a_pause_lose_no_commit(tmp_path):
    url, done = f"sqlite:///{tmp_path / 'market.db'}", threading.Event()
    with Store(url) as store, ThreadPoolExecutor(1) as thread:

        def keep_checkpointing():
            while not done.is_set():
                store.database.checkpoint()

        writer, checkpoints = Writer(store), thread.submit(keep_checkpointing)
        try:
            for number in range(200):
                writer.run_task(f"alice:t{number}")
        finally:
            done.set()
        checkpoints.result()
    with Store(url) as store, store.database.reading() as connection:
        assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
        assert store.ledger.balances()["a"] == 200 * 500_000
