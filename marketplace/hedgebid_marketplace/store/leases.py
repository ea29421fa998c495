"""Which auctioneer serves which skill. The database's locks and clock are the only consensus."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import Connection, delete, select, text, update

from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.schema import OPEN, auctioneers, learners, leases, tasks

# After this long the clock alone keeps a skill's epochs rising.
_KEEP_UNUSED_FOR = 24 * 3600

_STAY_ALIVE = text(
    "INSERT INTO auctioneers (holder, name, expires_at, roster) "
    "VALUES (:holder, :name, :expires_at, :roster) "
    "ON CONFLICT (holder) DO UPDATE SET expires_at = excluded.expires_at, roster = excluded.roster"
)
_CLAIM = text(
    "INSERT INTO leases (skill, holder, epoch) VALUES (:skill, :holder, :epoch) "
    "ON CONFLICT (skill) DO UPDATE SET holder = excluded.holder, epoch = excluded.epoch"
)


@dataclass(frozen=True, slots=True)
class Renewal:
    holder: str  # one run of one auctioneer
    name: str
    seconds: float
    first: bool  # the first one evicts an earlier run of the same name, which is surely dead
    serving: frozenset[str]  # any other lease of this holder is given up
    wanted: frozenset[str]  # claimed if free, and if no other auctioneer has fewer
    urgent: frozenset[str]  # claimed if free
    roster: str | None = None  # for the page and `hedgebid status`


@dataclass(frozen=True, slots=True)
class LeaseState:
    now: float
    held: dict[str, int]  # skill and epoch
    foreign: frozenset[str]
    seeded: dict[str, int]
    overloaded: bool  # another auctioneer has at least two fewer


class Leases:
    def __init__(self, database: Database) -> None:
        self._database = database

    def renew(self, renewal: Renewal) -> LeaseState:
        me = renewal.holder
        with self._database.writing() as connection:
            self._database.lock_market(connection)
            now = self._database.now(connection)
            alive = _roll(connection, renewal, now)
            rows = {row.skill: row for row in connection.execute(select(leases))}
            holders = {skill: row.holder for skill, row in rows.items() if row.holder in alive}
            epochs = {skill: row.epoch for skill, row in rows.items()}
            for skill in [s for s in holders if holders[s] == me and s not in renewal.serving]:
                connection.execute(update(leases).filter_by(skill=skill).values(holder=None))
                del holders[skill]
            counts = Counter(holders.values())
            fewest = min((counts[other] for other in alive if other != me), default=None)
            unfinished = select(tasks.c.skill).where(tasks.c.stage == OPEN).distinct()
            urgent = renewal.urgent | set(connection.scalars(unfinished))
            for skill in sorted((renewal.wanted | urgent) - holders.keys()):
                if skill in urgent or fewest is None or counts[me] <= fewest:
                    # From the clock, so that agents also obey a market whose store was replaced.
                    epochs[skill] = max(epochs.get(skill, 0) + 1, int(now * 1000))
                    connection.execute(
                        _CLAIM, {"skill": skill, "holder": me, "epoch": epochs[skill]}
                    )
                    holders[skill] = me
                    counts[me] += 1
            for skill in epochs.keys() - holders.keys():
                if epochs[skill] < (now - _KEEP_UNUSED_FOR) * 1000:
                    connection.execute(delete(leases).filter_by(skill=skill))
            seeded = connection.execute(select(learners.c.skill, learners.c.seeded))
            return LeaseState(
                now=now,
                held={skill: epochs[skill] for skill in sorted(holders) if holders[skill] == me},
                foreign=frozenset(skill for skill in holders if holders[skill] != me),
                seeded={row.skill: row.seeded for row in seeded},
                overloaded=fewest is not None and counts[me] > fewest + 1,
            )

    def resign(self, holder: str) -> None:
        with self._database.writing() as connection:
            self._database.lock_market(connection)
            connection.execute(delete(auctioneers).filter_by(holder=holder))

    def holders(self) -> dict[str, str]:
        """Each skill that is being served, with its auctioneer's name."""
        with self._database.reading() as connection:
            query = (
                select(leases.c.skill, auctioneers.c.name)
                .join(auctioneers, auctioneers.c.holder == leases.c.holder)
                .where(auctioneers.c.expires_at > self._database.now(connection))
            )
            return {row.skill: row.name for row in connection.execute(query)}


def _roll(connection: Connection, renewal: Renewal, now: float) -> set[str]:
    """Stay on the roll of live auctioneers, strike off the dead, and return those left."""
    connection.execute(
        _STAY_ALIVE,
        {
            "holder": renewal.holder,
            "name": renewal.name,
            "expires_at": now + renewal.seconds,
            "roster": renewal.roster,
        },
    )
    alive = set()
    for row in connection.execute(select(auctioneers)).all():
        replaced = renewal.first and row.name == renewal.name and row.holder != renewal.holder
        if replaced or row.expires_at <= now:
            connection.execute(delete(auctioneers).filter_by(holder=row.holder))
        else:
            alive.add(row.holder)
    return alive
