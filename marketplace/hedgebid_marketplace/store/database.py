"""Connections, transactions and the clock: all that differs between SQLite and PostgreSQL."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from sqlalchemy import URL, Connection, Engine, StaticPool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from hedgebid_broker.errors import HedgebidError

_MARKET_LOCK = 0x6865646765  # any number that other users of the database are unlikely to take


class StoreError(HedgebidError):
    """The database cannot be opened, read or written."""


class Database:
    def __init__(self, url: str, clock: Callable[[], float] | None = None) -> None:
        parsed = _parse(url)
        self.where = parsed.set(query={}).render_as_string(hide_password=True)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.in_memory = self.is_sqlite and parsed.database in (None, "", ":memory:")
        self._engine = _sqlite(parsed, self.in_memory) if self.is_sqlite else _postgres(parsed)
        self._clock = clock or (time.time if self.is_sqlite else None)
        # An in-memory database is one connection, which threads must take in turn.
        self._turn: AbstractContextManager[Any] = (
            threading.RLock() if self.in_memory else nullcontext()
        )

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self.connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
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
        try:
            with self._turn, self._engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            # The driver's first line only: the rest may quote bids and payloads.
            cause = error.orig if isinstance(error, DBAPIError) else error
            first_line = str(cause).partition("\n")[0]
            raise StoreError(f"the database {self.where} failed: {first_line}") from None

    def lock_market(self, connection: Connection) -> None:
        """Take turns with other auctioneers until the transaction ends. SQLite always does."""
        if not self.is_sqlite:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MARKET_LOCK})")

    def now(self, connection: Connection) -> float:
        """The one clock that every auctioneer shares."""
        if self._clock:
            return self._clock()
        seconds = connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())")
        return float(seconds.scalar_one())

    def close(self) -> None:
        self._engine.dispose()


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
        connect_args={"isolation_level": None, "check_same_thread": False, "timeout": 5},
        **({"poolclass": StaticPool} if in_memory else {}),
    )

    @event.listens_for(engine, "connect")
    def survive_power_loss(connection: Any, _record: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")

    return engine


def _postgres(url: URL) -> Engine:
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={"connect_timeout": 3, "tcp_user_timeout": 5000, "keepalives_idle": 5},
        )
    except ImportError:
        raise StoreError("PostgreSQL needs its driver: install hedgebid[postgres]") from None

    @event.listens_for(engine, "connect")
    def release_locks_when_frozen(connection: Any, _record: Any) -> None:
        # An auctioneer paused inside a transaction must not keep its successor waiting.
        connection.execute("SET idle_in_transaction_session_timeout = '3s'")
        connection.commit()

    return engine
