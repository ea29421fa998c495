from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import Config, plain
from hedgebid_broker.errors import HedgebidError


def command(
    file: Annotated[Path, typer.Argument(help="The copy to make. It must not exist yet.")],
    config: Config = None,
) -> None:
    """Copy a SQLite market to one file, whether it is running or not.

    The copy is of one moment, and the market does not wait for it. It holds bids and payloads.
    To restore it, stop the market, delete market.db*, and put the copy in as market.db.

    Example: hedgebid backup market-backup.db
    """
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.store.backup import back_up
    from hedgebid_marketplace.store.database import Database
    from hedgebid_marketplace.store.store import database_url

    try:
        with closing(Database(database_url(load_settings(config), create=False))) as database:
            back_up(database, file)
    except (HedgebidError, ValueError) as error:
        fail(plain(error))
    print(plain(f"Copied {database.where} to {file} ({file.stat().st_size:,} bytes)."))
