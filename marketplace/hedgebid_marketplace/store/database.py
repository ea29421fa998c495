"""Connections, transactions and the clock: all that differs between SQLite and PostgreSQL."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from sqlalchemy import URL, Connection, Engine, StaticPool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from hedgebid_broker.errors import HedgebidError
from hedgebid_marketplace.store.transaction import LOCK_MARKET, NOW, Transaction

# An auctioneer that is paused inside a transaction must not keep its successor waiting. It is set
# for each transaction, since a pooler such as PgBouncer keeps no setting of a session.
_RELEASE_LOCKS_WHEN_FROZEN = "SET LOCAL idle_in_transaction_session_timeout = '3s'"


class StoreError(HedgebidError):
    """The database cannot be opened, read or written."""


class UnfitData(StoreError):
    """The database works, but refuses these values. Trying again would not help."""


class Database:
    """A pool of connections to `url`. `clock` replaces the database's own.

    Raises StoreError for a URL of another kind. Nothing connects until the first use.
    """

    def __init__(self, url: str, clock: Callable[[], float] | None = None) -> None:
        parsed = _parse(url)
        self.where = parsed.set(query={}).render_as_string(hide_password=True)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.in_memory = self.is_sqlite and parsed.database in (None, "", ":memory:")
        self._engine = _sqlite(parsed, self.in_memory) if self.is_sqlite else _postgres(parsed)
        self._clock = clock or (time.time if self.is_sqlite else None)
        self._begin = "BEGIN IMMEDIATE" if self.is_sqlite else _RELEASE_LOCKS_WHEN_FROZEN
        self._driver: Any = self._engine.dialect.loaded_dbapi
        # SQLite's last writer still has the pages that the next commit needs, and going through
        # the pool would take as long as a small commit's statements.
        self._kept: list[Any] = []
        # An in-memory database is one connection, which threads must take in turn.
        self._turn: AbstractContextManager[Any] = (
            threading.RLock() if self.in_memory else nullcontext()
        )

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Like `writing`, on the bare driver, which takes a fraction of SQLAlchemy's time."""
        with self._turn:
            pooled, keep = self._check_out(), False
            try:
                transaction = Transaction(pooled.cursor(), self.is_sqlite, self._clock)
                transaction.run(self._begin)
                yield transaction
                pooled.dbapi_connection.commit()
                keep = self.is_sqlite and not self._kept
            except self._driver.Error as error:
                if getattr(pooled.driver_connection, "closed", False):
                    # The server has gone, so the pool's other connections are dead as well.
                    pooled.invalidate()
                    self._engine.dispose()
                raise self._failure(error) from None
            finally:
                if keep:
                    self._kept.append(pooled)
                else:
                    pooled.close()  # which rolls back what was not committed

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that commits when the block ends without an error."""
        with self.connection() as connection:
            connection.exec_driver_sql(self._begin)
            yield connection
            connection.commit()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent snapshot, which holds up no writer."""
        with self.connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """A connection from the pool. Its errors become StoreError."""
        try:
            with self._turn, self._engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            raise self._failure(error) from None

    def checkpoint(self) -> None:
        """Copy SQLite's log into its file, beside any writer, which must otherwise do it itself."""
        # The log starts afresh only if no commit came meanwhile. The second pass is brief.
        for _ in range(2):
            with suppress(StoreError), self.reading() as reader, self.connection() as connection:
                # Before SQLite 3.51.3, a log that starts afresh under a checkpoint can corrupt the
                # file (sqlite.org/wal.html#walresetbug). An open snapshot bars one or the other.
                reader.exec_driver_sql("SELECT count(*) FROM sqlite_master").all()
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()

    def lock_market(self, connection: Connection) -> None:
        """Take turns with other auctioneers until the transaction ends. SQLite always does."""
        if not self.is_sqlite:
            connection.exec_driver_sql(LOCK_MARKET)

    def now(self, connection: Connection) -> float:
        """The one clock that every auctioneer shares."""
        if self._clock:
            return self._clock()
        return float(connection.exec_driver_sql(NOW).scalar_one())

    def close(self) -> None:
        """Close the pool's connections."""
        while self._kept:
            self._kept.pop().close()
        self._engine.dispose()

    def _check_out(self) -> Any:
        try:
            return self._kept.pop()
        except IndexError:
            pass
        try:
            return self._engine.raw_connection()
        except (self._driver.Error, SQLAlchemyError) as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> StoreError:
        cause = error.orig if isinstance(error, DBAPIError) else error
        unfit = isinstance(cause, self._driver.IntegrityError | self._driver.DataError)
        # The driver's first line only: the rest may quote bids and payloads.
        first_line = str(cause).partition("\n")[0]
        kind = UnfitData if unfit else StoreError
        return kind(f"the database {self.where} failed: {first_line}")


def _parse(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgres", "postgresql"):
        raise StoreError(
            "the database URL must look like sqlite:///PATH or postgresql://USER@HOST/DATABASE"
        )
    return parsed


def _sqlite(url: URL, in_memory: bool) -> Engine:
    engine = create_engine(
        url,
        # No isolation level: the driver would otherwise begin transactions late, or not at all.
        connect_args={
            "isolation_level": None,
            "check_same_thread": False,
            "timeout": 5,
            "cached_statements": 256,
        },
        **({"poolclass": StaticPool} if in_memory else {}),
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")  # to survive a loss of power
        connection.execute("PRAGMA cache_size = -8192")  # KiB, for a few thousand open tasks
        connection.execute("PRAGMA wal_autocheckpoint = 4000")  # pages, if `checkpoint` lags
        # One damaged byte would otherwise fail the whole query, and not only its own row.
        connection.text_factory = lambda text: text.decode(errors="surrogateescape")

    return engine


def _postgres(url: URL) -> Engine:
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "connect_timeout": 3,
                "tcp_user_timeout": 5000,
                "keepalives_idle": 5,
                # Behind a pooler, the next transaction may meet another session.
                "prepare_threshold": None,
            },
        )
    except ImportError:
        raise StoreError("PostgreSQL needs its driver: install hedgebid[postgres]") from None
