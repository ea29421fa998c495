"""Store format 2: results apart from the state, operators' actions, and rollups for the charts."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import sqlalchemy as sa
from alembic import op

from hedgebid_marketplace.store.rollups import ALL_SKILLS, ALL_TIME, by_minute, by_period
from hedgebid_marketplace.store.tally import Tally

revision = "0002"
down_revision = "0001"

_WEEK = 7 * 24 * 3600
_DAMAGE = (ValueError, TypeError, KeyError, AttributeError, RecursionError)


def upgrade() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    for name in ("chain", "payload", "results", "fault"):
        op.add_column("tasks", sa.Column(name, sa.Text))
    op.add_column("auctioneers", sa.Column("load", sa.Text))
    op.drop_index("tasks_by_stage", "tasks")
    op.create_index("tasks_by_stage", "tasks", ["stage", "updated_at", "skill"])
    _partial("tasks_by_chain", "tasks", "chain IS NOT NULL", "chain", "consumer")
    _partial("tasks_holding", "tasks", "hold > 0 AND stage = 0", "consumer", "hold", "stage")
    results = op.create_table(
        "results",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("provider", sa.Text, primary_key=True),
        sa.Column("encoding", sa.Text, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "actions",
        sa.Column("id", serial, primary_key=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("who", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("skill", sa.Text, nullable=False),
        sa.Column("target", sa.Text, nullable=False),
        sa.Column("seconds", sa.Double),
        sa.Column("why", sa.Text, nullable=False),
        sa.Column("done_at", sa.Double),
    )
    _partial("actions_pending", "actions", "done_at IS NULL", "id")
    op.create_table(
        "pauses",
        sa.Column("skill", sa.Text, primary_key=True),
        sa.Column("provider", sa.Text, primary_key=True),
        sa.Column("action", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "tallies",
        sa.Column("id", serial, primary_key=True),
        sa.Column("skill", sa.Text, nullable=False),
        sa.Column("submitted_at", sa.Double, nullable=False),
        sa.Column("tally", sa.Text, nullable=False),
    )
    rollups = op.create_table(
        "rollups",
        sa.Column("width", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("skill", sa.Text, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("tasks", sa.BigInteger, nullable=False),
        sa.Column("sums", sa.Text, nullable=False),
        sa.Column("times", sa.Text, nullable=False),
    )
    _keep_results_in_flight(op.get_bind(), results)
    _fill_rollups(op.get_bind(), rollups)


def _partial(name: str, table: str, condition: str, *columns: str) -> None:
    where = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=where, postgresql_where=where)


def _stream(connection: sa.Connection, query: str, **values: object) -> Iterable[Sequence[Any]]:
    return connection.execute(sa.text(query).execution_options(yield_per=100), values)


def _keep_results_in_flight(connection: sa.Connection, results: sa.Table) -> None:
    """An open task's next state leaves its results out. A closed one's is never rewritten."""
    for key, state in _stream(connection, "SELECT key, state FROM tasks WHERE stage = 0"):
        try:
            rows = [
                {
                    "key": key,
                    "provider": hire["provider"],
                    "encoding": hire["result"]["type"],
                    "data": hire["result"]["data"].encode(errors="surrogatepass"),
                }
                for hire in json.loads(state).get("plan", ())
                if hire.get("result")
            ]
        except _DAMAGE:
            continue  # The auctioneer that meets it sets it aside.
        if rows:
            connection.execute(sa.insert(results), rows)


def _fill_rollups(connection: sa.Connection, rollups: sa.Table) -> None:
    newest = connection.scalar(sa.text("SELECT max(submitted_at) FROM tasks"))
    if newest is None:
        return
    periods, tallies = by_period(by_minute(()), newest), _tallies(connection, newest - _WEEK)
    while some := list(islice(tallies, 10_000)):  # so that memory does not grow with the store
        for key, rollup in by_period(by_minute(some), newest).items():
            periods[key].add(rollup)
    older = (
        "SELECT skill, count(*) FROM tasks WHERE stage != 0 AND submitted_at < :since GROUP BY 1"
    )
    for skill, count in connection.execute(sa.text(older), {"since": newest - _WEEK}):
        periods[ALL_TIME, skill, 0].tasks += count
        periods[ALL_TIME, ALL_SKILLS, 0].tasks += count
    names = [column.name for column in rollups.columns]
    rows = [dict(zip(names, (*key, *one.columns()), strict=True)) for key, one in periods.items()]
    if rows:
        connection.execute(sa.insert(rollups), rows)


def _tallies(connection: sa.Connection, since: float) -> Iterator[tuple[str, float, Tally]]:
    query = (
        "SELECT skill, submitted_at, status, spent, elapsed, state FROM tasks "
        "WHERE stage != 0 AND submitted_at >= :since"
    )
    for skill, at, status, spent, elapsed, state in _stream(connection, query, since=since):
        try:
            hedging = _hedging(json.loads(state))
        except _DAMAGE:  # or forgotten
            hedging = {}
        yield skill, at, Tally(status, spent, elapsed, **hedging)


def _hedging(state: dict[str, Any]) -> dict[str, int]:
    hired = sorted((h for h in state["plan"] if "hired_at" in h), key=lambda h: h["hired_at"])
    paid = [hire for hire in hired if hire.get("pay") == "paid"]
    costs = {name: bid["cost"] for name, bid in state["bids"].items()}
    return {
        "hires": len(hired),
        "backup_wins": sum(hire.get("work") == "won" for hire in hired[1:]),
        "backup_spend": sum(hire["payment"] for hire in paid if hire is not hired[0]),
        "above_bids": sum(hire["payment"] - costs[hire["provider"]] for hire in paid),
        "unrivalled": int(sum(cost <= state["rules"]["max_price"] for cost in costs.values()) == 1),
    }
