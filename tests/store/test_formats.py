import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, insert, text

from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.store import Store, StoreError, migrations, upgrade
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.journal import Change
from hedgebid_marketplace.store.schema import metadata
from hedgebid_marketplace.store.tasks import row_of
from hedgebid_marketplace.store.upgrade import FORMATS
from hedgebid_marketplace.task.reports import outcome_of
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.overview import overview
from tests.store.writing import Writer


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


def released_store(url, edit=""):
    """Format 0001 with a finished task, a running one, a deposit, and their history."""
    dump = Path(__file__).with_name("format_0001.sql").read_text() + edit
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database:
            database.executescript(dump)
        return
    config = Config()
    config.set_main_option("script_location", str(Path(migrations.__file__).parent))
    with (
        closing(sqlite3.connect(":memory:")) as source,
        closing(Database(url)) as database,
        database.writing() as connection,
    ):
        source.executescript(dump)
        source.row_factory = sqlite3.Row
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
        tables = MetaData()
        tables.reflect(connection)
        for name in tables.tables.keys() - {"alembic_version"}:
            for row in source.execute(f"SELECT * FROM {name}"):
                connection.execute(insert(tables.tables[name]), dict(row))


def test_a_released_store_opens_whole(url):
    released_store(url)
    with Store(url, lambda: 50) as store:
        outcome = outcome_of(store.tasks.get("consumer:finished").task)
        assert (outcome.winner, outcome.result.data) == ("dear", "page")
        assert [hire.state for hire in outcome.hires] == ["cancelled", "won"]
        (running,) = store.tasks.open_in("ocr")
        assert running.task.payload.data == "another page"
        assert [hire.pay for hire in running.task.plan] == ["paid", "none"]
        assert store.ledger.balances()["(outside)"] == -10_000_000
        assert store.ledger.verify() == []
        past = store.history.load("ocr")
        assert SkillLearner(past.records(), past.suspension_state).providers() == ["cheap", "dear"]
        total = overview(store, "hour")["total"]
        assert (total["tasks"], total["spent"], total["backup_wins"]) == (1, 1.36, 1)
        assert total["backup_spend"] == 1
        assert Facts(store).skills()[0]["tasks"] == 2


def test_a_store_is_not_migrated_under_a_released_auctioneer_that_still_runs(url, monkeypatch):
    released_store(url, "UPDATE auctioneers SET expires_at = 50.2;")

    def renewed_meanwhile(_seconds):
        with closing(Database(url)) as old, old.transaction() as transaction:
            transaction.run("UPDATE auctioneers SET expires_at = 50.3")

    with monkeypatch.context() as patch:
        patch.setattr(
            upgrade, "time", SimpleNamespace(monotonic=lambda: 0, sleep=renewed_meanwhile)
        )
        with pytest.raises(StoreError, match=r"in use by 'auctioneer'.*stop every auctioneer"):
            Store(url, lambda: 50)
    with closing(Database(url)) as old, old.transaction() as transaction:
        assert transaction.rows("SELECT * FROM alembic_version") == [("0001",)]
    with Store(url, lambda: 50) as after_its_crash:
        assert len(after_its_crash.tasks.open_in("ocr")) == 1


def test_a_result_that_awaited_its_verdict_outlasts_the_migration(url):
    result = json.dumps({"type": "text", "data": "long " * 1000})
    released_store(
        url,
        "UPDATE tasks SET state = json_set(state, '$.plan[0].work', 'answered', "
        f"'$.plan[0].result', json('{result}')) WHERE stage = 0;",
    )
    with Store(url) as store:
        (running,) = store.tasks.open_in("ocr")
        running.task.plan[0].result = None  # the next state leaves it out
        Writer(store).commit(Change(running.key, "ocr", row_of(running.task, deposits=False)))
        task = store.tasks.get(running.key).task
        assert (task.plan[0].result.data, task.payload.data) == ("long " * 1000, "another page")


def test_damaged_and_ancient_tasks_do_not_stop_the_migration(url):
    released_store(
        url,
        f"UPDATE tasks SET state = '{'[' * 5000}' WHERE stage = 0;"
        "UPDATE tasks SET submitted_at = -1e7 WHERE stage = 1;",
    )
    with Store(url, lambda: 50) as store:
        assert [stored.status for stored in store.tasks.open_in("ocr")] == ["unreadable"]
        assert Facts(store).skills()[0]["tasks"] == 2
        assert store.ledger.verify() == []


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
