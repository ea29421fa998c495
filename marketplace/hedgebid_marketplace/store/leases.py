"""Which auctioneer serves which skill. The database's locks and clock are the only consensus.

A renewal is also how an auctioneer reports its load, and hears what operators have ordered.
"""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sqlalchemy import select

from hedgebid_marketplace.store.actions import PendingAction
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.rollups import RollupWriter
from hedgebid_marketplace.store.schema import OPEN, auctioneers, leases
from hedgebid_marketplace.store.transaction import Transaction

# After this long the clock alone keeps a skill's epochs rising.
_KEEP_UNUSED_FOR = 24 * 3600

_STAY_ALIVE = (
    "INSERT INTO auctioneers (holder, name, expires_at, roster, load) VALUES (?, ?, ?, ?, ?) "
    "ON CONFLICT (holder) DO UPDATE "
    "SET expires_at = excluded.expires_at, roster = excluded.roster, load = excluded.load"
)
_CLAIM = (
    "INSERT INTO leases (skill, holder, epoch) VALUES (?, ?, ?) "
    "ON CONFLICT (skill) DO UPDATE SET holder = excluded.holder, epoch = excluded.epoch"
)
_STRIKE_OFF = "DELETE FROM auctioneers WHERE holder = ?"
_MARK_DONE = "UPDATE actions SET done_at = ? WHERE id = ? AND done_at IS NULL"
_PENDING = (
    "SELECT id, kind, skill, target, seconds, why FROM actions WHERE done_at IS NULL ORDER BY id"
)


@dataclass(frozen=True, slots=True)
class Renewal:
    """What an auctioneer asks for and reports."""

    holder: str  # one run of one auctioneer
    name: str
    seconds: float
    first: bool  # the first one evicts an earlier run of the same name, which is surely dead
    serving: frozenset[str]  # any other lease of this holder is given up
    wanted: frozenset[str]  # claimed if free, and if no other auctioneer has fewer
    urgent: frozenset[str]  # claimed if free
    roster: str | None = None  # for the page and `hedgebid status`
    done: tuple[int, ...] = ()  # the orders that it has carried out
    load: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """For each skill that it serves: `waiting` tasks, `running` hires, and `places`."""


@dataclass(frozen=True, slots=True)
class LeaseState:
    """What an auctioneer is told."""

    now: float
    held: dict[str, int]  # skill and epoch
    foreign: frozenset[str]
    seeded: dict[str, int]
    overloaded: bool  # another auctioneer has at least two fewer
    paused_skills: frozenset[str] = frozenset()
    paused_providers: frozenset[tuple[str, str]] = frozenset()  # a skill or "" for all, and a name
    orders: list[PendingAction] = field(default_factory=list)
    """For the skills held, oldest first. Each comes again until a renewal names it as done."""
    served_before: bool = False
    """Whether any skill had been leased before this renewal, so that providers may be waiting."""


class Leases:
    """Every method raises StoreError if the database fails."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._rollups = RollupWriter()

    def renew(self, renewal: Renewal) -> LeaseState:
        """Keep, give up and claim leases."""
        me = renewal.holder
        with self._database.transaction() as transaction:
            transaction.lock_market()
            now = transaction.now()
            alive = _stay_alive(transaction, renewal, now)
            transaction.each(_MARK_DONE, [(now, order) for order in renewal.done])
            orders = [PendingAction(*row) for row in transaction.rows(_PENDING)]
            rows = transaction.many_rows("skill, holder, epoch", "leases")
            holders = {skill: holder for skill, holder, _ in rows if holder in alive}
            epochs = {skill: epoch for skill, _, epoch in rows}
            for skill in [s for s in holders if holders[s] == me and s not in renewal.serving]:
                transaction.run("UPDATE leases SET holder = NULL WHERE skill = ?", skill)
                del holders[skill]
            counts = Counter(holders.values())
            fewest = min((counts[other] for other in alive if other != me), default=None)
            unfinished = transaction.rows(f"SELECT DISTINCT skill FROM tasks WHERE stage = {OPEN}")
            urgent = renewal.urgent | {row[0] for row in unfinished} | {o.skill for o in orders}
            for skill in sorted((renewal.wanted | urgent) - holders.keys()):
                if skill in urgent or fewest is None or counts[me] <= fewest:
                    # From the clock, so that agents also obey a market whose store was replaced.
                    epochs[skill] = max(epochs.get(skill, 0) + 1, int(now * 1000))
                    transaction.run(_CLAIM, skill, me, epochs[skill])
                    holders[skill] = me
                    counts[me] += 1
            for skill in epochs.keys() - holders.keys():
                if epochs[skill] < (now - _KEEP_UNUSED_FOR) * 1000:
                    transaction.run("DELETE FROM leases WHERE skill = ?", skill)
            self._rollups.sample(now, renewal.load)
            self._rollups.step(transaction, now)
            paused = transaction.rows("SELECT skill, provider FROM pauses")
            return LeaseState(
                now=now,
                held={skill: epochs[skill] for skill in sorted(holders) if holders[skill] == me},
                foreign=frozenset(skill for skill in holders if holders[skill] != me),
                seeded=dict(
                    transaction.rows("SELECT skill, seeded FROM learners WHERE seeded > 0")
                ),
                overloaded=fewest is not None and counts[me] > fewest + 1,
                paused_skills=frozenset(skill for skill, provider in paused if not provider),
                paused_providers=frozenset((skill, name) for skill, name in paused if name),
                orders=[order for order in orders if holders[order.skill] == me],
                served_before=bool(rows),
            )

    def resign(self, holder: str) -> None:
        """Give up every lease at once, so that no successor has to wait."""
        with self._database.transaction() as transaction:
            transaction.lock_market()
            transaction.run(_STRIKE_OFF, holder)

    def expiries(self) -> set[tuple[str, float]]:
        """Each live auctioneer, with a time that changes whenever it renews."""
        with self._database.reading() as connection:
            alive = auctioneers.c.expires_at > self._database.now(connection)
            rows = connection.execute(select(auctioneers).where(alive))
            return {(row.holder, row.expires_at) for row in rows}

    def holders(self) -> dict[str, str]:
        """Each skill that is being served, with its auctioneer's name."""
        with self._database.reading() as connection:
            query = (
                select(leases.c.skill, auctioneers.c.name)
                .join(auctioneers, auctioneers.c.holder == leases.c.holder)
                .where(auctioneers.c.expires_at > self._database.now(connection))
            )
            return {row.skill: row.name for row in connection.execute(query)}


def _stay_alive(transaction: Transaction, renewal: Renewal, now: float) -> set[str]:
    """Stay on the list of live auctioneers, strike off the dead, and return those left."""
    me, load = renewal.holder, json.dumps(renewal.load)
    transaction.run(_STAY_ALIVE, me, renewal.name, now + renewal.seconds, renewal.roster, load)
    alive = set()
    for holder, name, expiry in transaction.rows(
        "SELECT holder, name, expires_at FROM auctioneers"
    ):
        if expiry <= now or (renewal.first and name == renewal.name and holder != me):
            transaction.run(_STRIKE_OFF, holder)
        else:
            alive.add(holder)
    return alive
