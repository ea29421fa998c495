"""`hedgebid backup`, beside a writer that never pauses."""

import itertools
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_marketplace.store import Store
from tests.store.test_formats import released_store
from tests.store.writing import Writer


@pytest.fixture
def backup(tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    monkeypatch.delenv("HEDGEBID_DATABASE_URL", raising=False)
    return lambda path: CliRunner().invoke(build_app("backup"), ["backup", str(path)])


def test_a_backup_of_a_busy_market_ends_and_can_be_restored(backup, tmp_path):
    copy, stop, busy, finished = tmp_path / "copy.db", threading.Event(), threading.Event(), []
    with Store(f"sqlite:///{tmp_path / 'market.db'}") as store, ThreadPoolExecutor(1) as thread:
        with store.database.writing() as connection:
            connection.exec_driver_sql("CREATE TABLE ballast AS SELECT zeroblob(30000000)")
        writer = Writer(store)
        writer.commit(writer.admission("alice:open"))

        def work():
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                writer.run_task(f"alice:{number}")
                finished.append(f"alice:{number}")
                busy.set()

        working = thread.submit(work)
        try:
            assert busy.wait(60)
            before = list(finished)
            assert backup(copy).exit_code == 0
        finally:
            stop.set()
        working.result()
    assert len(finished) > len(before)
    assert copy.stat().st_mode & 0o777 == 0o600
    assert [path.name for path in tmp_path.iterdir() if "market" not in path.name] == ["copy.db"]
    with Store(f"sqlite:///{shutil.copy(copy, tmp_path / 'restored.db')}") as restored:
        assert restored.ledger.verify() == []
        assert {restored.tasks.get(key).status for key in before} == {"completed"}
        successor = Writer(restored)
        successor.commit(successor.completion("alice:open"))
        assert restored.tasks.get("alice:open").status == "completed"


def test_a_backup_before_an_upgrade_migrates_nothing(backup, tmp_path):
    released_store(f"sqlite:///{tmp_path / 'market.db'}")
    assert backup(tmp_path / "copy.db").exit_code == 0
    for name in "market.db", "copy.db":
        with closing(sqlite3.connect(tmp_path / name)) as database:
            assert database.execute("SELECT * FROM alembic_version").fetchall() == [("0001",)]


def test_a_backup_that_cannot_be_made_says_why_and_harms_nothing(backup, tmp_path, monkeypatch):
    def refusal(path):
        done = backup(tmp_path / path)
        assert done.exit_code == 2
        return done.stderr

    assert "no market has run" in refusal("copy.db")
    (tmp_path / "market.db").touch()
    assert "holds no market" in refusal("copy.db")
    assert "exists" in refusal("market.db")
    assert "No such file" in refusal("absent/copy.db")
    monkeypatch.setenv("HEDGEBID_DATABASE_URL", f"postgresql:///market?host={tmp_path}")
    assert "pg_dump" in refusal("copy.db")
    assert [path.name for path in tmp_path.iterdir()] == ["market.db"]
