"""Bringing a store to this release's format."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from hedgebid_marketplace.store.database import Database, StoreError
from hedgebid_marketplace.store.schema import metadata

FORMATS = ("0001", "0002")


def upgrade(database: Database) -> None:
    """Migrate in one transaction. Raises StoreError for the format of a later release."""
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
    if database.is_sqlite:
        with database.connection() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    if found != FORMATS[-1]:
        _migrate(database)


def _format_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))  # type: ignore[no-any-return]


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
