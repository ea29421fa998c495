"""Bringing a store to this release's format."""

import time
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from hedgebid_marketplace.store.database import Database, StoreError
from hedgebid_marketplace.store.schema import metadata

FORMATS = ("0001", "0002")
_LONGEST_WATCH = 30.0


def upgrade(database: Database) -> None:
    """Migrate in one transaction.

    Raises StoreError for the format of a later release, and while an earlier one is running.
    """
    if database.in_memory:
        with database.writing() as connection:
            metadata.create_all(connection, checkfirst=False)
        return
    with database.reading() as connection:
        found = _format_of(connection)
    if found is not None and found not in FORMATS:
        raise StoreError(
            f"the store {database.where} has format {found}, from a newer hedgebid than this "
            f"one (format {FORMATS[-1]}). It is untouched: upgrade hedgebid to open it"
        )
    if found in FORMATS[:-1] and (name := _earlier_auctioneer(database)):
        raise StoreError(
            f"the store {database.where} is in use by {name!r}, an auctioneer of an earlier "
            "hedgebid, which could not read it once it is migrated. It is untouched: stop every "
            "auctioneer, and then start the new ones"
        )
    if database.is_sqlite:
        with database.connection() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    if found != FORMATS[-1]:
        _migrate(database)


def _format_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))  # type: ignore[no-any-return]


def _earlier_auctioneer(database: Database) -> str | None:
    """One that still renews its leases. The row of one that crashed looks as alive for a while."""
    query = text("SELECT name, expires_at FROM auctioneers WHERE expires_at > :now")
    with database.reading() as connection:
        now = database.now(connection)
        before = connection.execute(query, {"now": now}).all()
    # It renews four times in a lease, so half of what is left is long enough to see it once.
    watch = max((row.expires_at - now for row in before), default=0) / 2
    give_up = time.monotonic() + (watch if watch <= _LONGEST_WATCH else 0)
    while time.monotonic() < give_up:
        time.sleep(0.05)
        with database.reading() as connection:
            if _format_of(connection) == FORMATS[-1]:
                return None  # Another process has migrated it.
            for row in connection.execute(query, {"now": now}):
                if row not in before:
                    return str(row.name)
    return None


def _migrate(database: Database) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config()
    scripts = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", scripts.replace("%", "%%"))
    with database.writing() as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        database.lock_market(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
