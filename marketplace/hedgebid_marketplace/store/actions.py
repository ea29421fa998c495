"""What operators do to a market, with who did it and when.

A pause is a fact that every auctioneer reads when it renews its leases. A cancel, a suspension and
its lifting are orders to the auctioneer that serves the skill, pending until it reports them done.
"""

import math
from typing import Literal, NamedTuple

from sqlalchemy import select

from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol.topics import check_id
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.schema import actions
from hedgebid_marketplace.store.transaction import Transaction

LONGEST_SUSPENSION = 366 * 24 * 3600.0
MOST_CHARACTERS = 200


class ActionRefused(HedgebidError):
    """The action makes no sense as the market stands, and nothing was changed."""


class PendingAction(NamedTuple):
    """`target` is a task's key for a cancel, and otherwise a provider."""

    id: int
    kind: Literal["cancel", "suspend", "lift"]
    skill: str
    target: str
    seconds: float | None
    why: str


class Actions:
    """Each action returns its number. `who` and `why` go into the record.

    Raises ActionRefused with the reason, ValueError for a bad name or time, and StoreError.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def cancel(self, key: str, *, who: str, why: str = "") -> int:
        """Order a task that has not ended to be cancelled."""
        with self._database.transaction() as transaction:
            found = transaction.rows("SELECT skill, status FROM tasks WHERE key = ?", key)
            if not found:
                raise ActionRefused(f"there is no task {key!r}")
            ((skill, status),) = found
            if status not in ("bidding", "running"):
                raise ActionRefused(f"the task {key} has already ended as {status}")
            return _record(transaction, who, "cancel", skill, key, why)

    def pause(self, *, skill: str = "", provider: str = "", who: str, why: str = "") -> int:
        """Make no new hires for a skill, of a provider, or of a provider for one skill."""
        subject = described(skill, provider)
        with self._database.transaction() as transaction:
            transaction.lock_market()
            if (skill, provider) in transaction.rows("SELECT skill, provider FROM pauses"):
                raise ActionRefused(f"{subject} is paused already")
            action = _record(transaction, who, "pause", skill, provider, why)
            transaction.run("INSERT INTO pauses VALUES (?, ?, ?)", skill, provider, action)
            return action

    def resume(self, *, skill: str = "", provider: str = "", who: str, why: str = "") -> int:
        """End a pause. A provider that is named without a skill is resumed for all its skills."""
        subject = described(skill, provider)
        with self._database.transaction() as transaction:
            transaction.lock_market()
            paused = transaction.rows("SELECT skill, provider FROM pauses")
            ending = [pause for pause in paused if pause[1] == provider and skill in ("", pause[0])]
            if not ending and ("", provider) in paused:
                raise ActionRefused(f"{provider} is paused for every skill: resume it for all")
            if not ending:
                raise ActionRefused(f"{subject} is not paused")
            transaction.each("DELETE FROM pauses WHERE skill = ? AND provider = ?", ending)
            return _record(transaction, who, "resume", skill, provider, why)

    def suspend(self, skill: str, provider: str, seconds: float, *, who: str, why: str = "") -> int:
        """Order a provider to be suspended from a skill for so many seconds."""
        check_id(skill, "the skill")
        check_id(provider, "the provider")
        if not (math.isfinite(seconds) and 0 < seconds <= LONGEST_SUSPENSION):
            raise ValueError("a suspension lasts more than 0 seconds and at most a year")
        with self._database.transaction() as transaction:
            return _record(transaction, who, "suspend", skill, provider, why, seconds)

    def lift(self, skill: str, provider: str, *, who: str, why: str = "") -> int:
        """Order a provider's suspension from a skill to be ended."""
        check_id(skill, "the skill")
        check_id(provider, "the provider")
        with self._database.transaction() as transaction:
            return _record(transaction, who, "lift", skill, provider, why)

    def is_done(self, action: int) -> bool:
        """Whether an auctioneer has carried the action out. It holds up no writer."""
        with self._database.reading() as connection:
            return connection.scalar(select(actions.c.done_at).filter_by(id=action)) is not None


def described(skill: str, provider: str) -> str:
    """What a pause is about, in words. Raises ValueError for a bad name, or for none."""
    if skill:
        check_id(skill, "the skill")
    if provider:
        check_id(provider, "the provider")
        return f"the provider {provider}" + (f" for {skill}" if skill else "")
    if not skill:
        raise ValueError("name a skill, a provider, or both")
    return f"the skill {skill}"


def _record(
    transaction: Transaction,
    who: str,
    kind: str,
    skill: str,
    target: str,
    why: str,
    seconds: float | None = None,
) -> int:
    if len(why) > MOST_CHARACTERS or not why.isprintable():
        raise ValueError(f"a reason may have up to {MOST_CHARACTERS} printable characters")
    now = transaction.now()
    ((action,),) = transaction.rows(
        "INSERT INTO actions (at, who, kind, skill, target, seconds, why, done_at) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING id",
        *(now, who, kind, skill, target, seconds, why),
        now if kind in ("pause", "resume") else None,
    )
    return int(action)
