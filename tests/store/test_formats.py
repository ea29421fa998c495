import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.store import Store, StoreError
from hedgebid_marketplace.store.schema import metadata
from hedgebid_marketplace.store.upgrade import FORMATS
from hedgebid_marketplace.task.reports import outcome_of


def test_the_migrations_build_the_schema(store):
    with store.database.reading() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, metadata) == []
        assert context.get_current_revision() == FORMATS[-1]


def test_several_processes_may_start_on_an_empty_database(url):
    with ThreadPoolExecutor(4) as threads:
        stores = list(threads.map(Store, [url] * 4))
    for store in stores:
        with store:
            assert store.ledger.balances() == {}


def test_a_newer_store_is_refused(store, url):
    with store.database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StoreError, match="format 9999, from a newer hedgebid"):
        Store(url)


def test_a_newer_store_is_left_byte_for_byte(tmp_path):
    path = tmp_path / "new.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    before = path.read_bytes()
    with pytest.raises(StoreError, match="untouched"):
        Store(f"sqlite:///{path}")
    assert path.read_bytes() == before


@pytest.mark.parametrize("format", FORMATS[:-1])
def test_a_store_of_every_released_format_opens_whole(format, tmp_path):
    """Each dump has a finished task, a running one, a deposit, and their history."""
    path = tmp_path / "old.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name(f"format_{format}.sql").read_text())
    with Store(f"sqlite:///{path}") as store:
        outcome = outcome_of(store.tasks.get("consumer:finished").task)
        assert (outcome.winner, outcome.result.data) == ("dear", "page")
        assert [hire.state for hire in outcome.hires] == ["cancelled", "won"]
        (running,) = store.tasks.open_in("ocr")
        assert running.task.payload.data == "another page"
        assert [hire.pay for hire in running.task.plan] == ["paid", "none"]
        assert store.ledger.balances()["(outside)"] == -10_000_000
        assert store.ledger.verify() == []
        past = store.history.load("ocr")
        assert SkillLearner(past.records(), past.memo).providers() == ["cheap", "dear"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("market.db", "must look like"),
        ("mysql://me:hunter2@127.0.0.1/db", "must look like"),
        ("sqlite:///{folder}/absent/market.db", "unable to open"),
        ("sqlite:///{folder}/notes.txt", "not a database"),
        ("postgresql://me:hunter2@/db?host={folder}", "failed"),
    ],
)
def test_a_database_that_cannot_be_used_says_why_without_its_password(url, cause, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but long enough to be read as one" * 9)
    with pytest.raises(StoreError, match=cause) as error:
        Store(url.format(folder=tmp_path))
    assert "hunter2" not in str(error.value)
