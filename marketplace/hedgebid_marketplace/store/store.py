"""The store and its parts."""

from collections.abc import Callable
from typing import Self

from sqlalchemy import URL

from hedgebid_broker.folder import ensure_market_folder, market_folder
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store.actions import Actions
from hedgebid_marketplace.store.database import Database, StoreError
from hedgebid_marketplace.store.history import History
from hedgebid_marketplace.store.journal import Journal
from hedgebid_marketplace.store.leases import Leases
from hedgebid_marketplace.store.ledger import Ledger
from hedgebid_marketplace.store.tasks import Tasks
from hedgebid_marketplace.store.upgrade import upgrade

DATABASE_FILE = "market.db"


class Store:
    """`sqlite://` is a store in memory. `clock` replaces the database's, for virtual time."""

    def __init__(self, url: str, clock: Callable[[], float] | None = None) -> None:
        self.database = Database(url, clock)
        try:
            upgrade(self.database)
        except BaseException:
            self.database.close()
            raise
        self.journal = Journal(self.database)
        self.tasks = Tasks(self.database)
        self.leases = Leases(self.database)
        self.ledger = Ledger(self.database)
        self.actions = Actions(self.database)
        self.history = History(self.database)

    def now(self) -> float:
        """Seconds on the clock that all auctioneers of this store share."""
        with self.database.connection() as connection:
            return self.database.now(connection)

    def close(self) -> None:
        """Close the connections."""
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()


def open_store(settings: Settings, *, create: bool = True) -> Store:
    """Open the market's store, and bring it to this release's format. Raises StoreError."""
    return Store(database_url(settings, create=create))


def database_url(settings: Settings, *, create: bool = True) -> str:
    """The configured database, or else the SQLite file in the market's folder.

    Without `create`, raises StoreError if no market has run there.
    """
    if settings.database_url:
        return settings.database_url.get_secret_value()
    if not create and not (market_folder() / DATABASE_FILE).exists():
        raise StoreError(
            f"no market has run in {market_folder()}: start one with `hedgebid up`, "
            "or set HEDGEBID_DIR or HEDGEBID_DATABASE_URL"
        )
    path = ensure_market_folder() / DATABASE_FILE
    return URL.create("sqlite", database=str(path)).render_as_string()
