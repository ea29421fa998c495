"""Tasks, leases, the ledger and learned history, in SQLite or PostgreSQL. Calls block."""

from hedgebid_marketplace.store.database import StoreError
from hedgebid_marketplace.store.store import Store, open_store

__all__ = ["Store", "StoreError", "open_store"]
