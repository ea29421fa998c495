"""``hedgebid doctor``: is this machine set up to run or use a market?"""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._service_options import Config

if TYPE_CHECKING:
    from hedgebid_broker.diagnostics.checkup import Finding
    from hedgebid_marketplace.settings import Settings

_LOW_DISK = 100 << 20


def command(
    config: Config = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check the broker (login, TLS, sealed bids, round trip, payload limit) and the database.

    Run it with an auctioneer's or an agent's environment. Exits 1 if a check fails.

    Example: HEDGEBID_URL=mqtts://broker.example.org hedgebid doctor
    """
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_marketplace.settings import load_settings

    try:
        settings = load_settings(config)
    except HedgebidError as error:
        fail(error)
    findings = [*_check_broker(settings), _check_database(settings)]
    if as_json:
        print(json.dumps({"checks": [finding._asdict() for finding in findings]}, indent=2))
    else:
        for check, status, detail in findings:
            print(f"{status:<8} {check:<14} {detail if detail.isprintable() else ascii(detail)}")
    if any(finding.status == "failed" for finding in findings):
        raise typer.Exit(1)


def _check_broker(settings: "Settings") -> list["Finding"]:
    import asyncio

    from hedgebid_broker.auth.logins import find_login
    from hedgebid_broker.diagnostics.checkup import Finding, check_broker
    from hedgebid_broker.errors import NoMarket

    try:
        source = find_login(None, "auctioneer")
        return asyncio.run(check_broker(source.login(), source.name, settings.max_payload))
    except NoMarket as error:
        return [Finding("broker", "failed", str(error))]


def _check_database(settings: "Settings") -> "Finding":
    import shutil

    from sqlalchemy import URL

    from hedgebid_broker.diagnostics.checkup import Finding
    from hedgebid_broker.folder import market_folder
    from hedgebid_marketplace.store.store import DATABASE_FILE

    if settings.database_url:
        return _examine(settings.database_url.get_secret_value())
    path = market_folder() / DATABASE_FILE
    try:
        path.stat()
    except OSError:
        detail = f"none in {path.parent}, and no HEDGEBID_DATABASE_URL; only auctioneers need one"
        return Finding("database", "skipped", detail)
    if (free := shutil.disk_usage(path).free) < _LOW_DISK:
        detail = f"{free >> 20} MiB left beside {path}: free some, since a full disk stops tasks"
        return Finding("database", "failed", detail)
    return _examine(URL.create("sqlite", database=str(path)).render_as_string())


def _examine(url: str) -> "Finding":
    """Not through `Store`, which would migrate a database that older auctioneers still use."""
    from contextlib import closing

    from alembic.migration import MigrationContext

    from hedgebid_broker.diagnostics.checkup import Finding
    from hedgebid_marketplace.store.database import Database, StoreError
    from hedgebid_marketplace.store.upgrade import FORMATS

    try:
        with closing(Database(url)) as database, database.writing() as connection:
            found = MigrationContext.configure(connection).get_current_revision()
            read_only = not database.is_sqlite and (
                connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on"
            )
    except StoreError as error:
        return Finding("database", "failed", str(error))
    where = database.where
    if read_only:
        return Finding("database", "failed", f"{where} is read-only: point at the primary server")
    if found is None:
        return Finding("database", "ok", f"{where} is empty; an auctioneer will set it up")
    if found not in FORMATS:
        return Finding("database", "failed", f"{where} has the newer format {found}: upgrade")
    if found != FORMATS[-1]:
        detail = f"{where} has format {found}: back it up, since the next start will migrate it"
        return Finding("database", "warning", detail)
    return Finding("database", "ok", f"{where} answers, and has format {found}")
