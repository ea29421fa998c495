"""A copy of a SQLite store that is taken while the market runs."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from hedgebid_marketplace.store.database import Database, StoreError


def back_up(database: Database, target: Path) -> None:
    """Write one consistent moment of the store to a new file that only its owner can read.

    The store is not migrated, and no commit waits. Raises StoreError, and then leaves no file.
    """
    if not database.is_sqlite:
        raise StoreError(
            f"{database.where} is PostgreSQL: back it up with `pg_dump --format=custom`"
        )
    if target.exists():
        raise StoreError(f"{target} exists: name a new file, so that no backup is lost")
    try:
        with tempfile.TemporaryDirectory(prefix=".hedgebid-backup-", dir=target.parent) as folder:
            partial = Path(folder, "market.db")
            partial.touch(0o600)
            _copy(database, partial)
            partial.replace(target)
    except OSError as error:
        raise StoreError(f"cannot write {target}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise StoreError(f"cannot back up {database.where} to {target}: {error}") from None


def _copy(database: Database, path: Path) -> None:
    with database.connection() as connection, closing(sqlite3.connect(path)) as copy:
        source = connection.connection.driver_connection
        assert isinstance(source, sqlite3.Connection)
        if not source.execute("SELECT 1 FROM sqlite_master WHERE name = 'tasks'").fetchall():
            raise StoreError(f"{database.where} holds no market: check the path")
        # In one step. A copy in several, as by sqlite3's `.backup`, starts again at every commit.
        source.backup(copy, pages=-1)
        copy.execute("PRAGMA journal_mode = DELETE")  # so that the backup is one file
