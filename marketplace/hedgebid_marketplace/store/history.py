"""What each skill's learner is rebuilt from."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import delete, insert, select, text

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.topics import check_id
from hedgebid_marketplace.learning.records import HISTORY_LIMIT, TaskRecord
from hedgebid_marketplace.store.database import Database
from hedgebid_marketplace.store.schema import history, learners

_COUNT_SEEDING = text(
    "INSERT INTO learners (skill, seeded) VALUES (:skill, 1) "
    "ON CONFLICT (skill) DO UPDATE SET seeded = learners.seeded + 1"
)

log = get_logger("store")


class StoredHistory(NamedTuple):
    """A skill's records, and the state of its suspensions."""

    lines: list[str]  # oldest first; left as JSON, since parsing them should not hold up the store
    suspension_state: str | None

    def records(self) -> list[TaskRecord]:
        """Oldest first. A damaged one is left out, since it would stop the skill for good."""
        records = []
        for line in self.lines:
            with suppress(ValueError):
                records.append(TaskRecord.model_validate_json(line))
        if damaged := len(self.lines) - len(records):
            log.error("history records cannot be read, and are left out", count=damaged)
        return records


class History:
    """Every method raises StoreError if the database fails."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, skill: str, records: Iterable[TaskRecord]) -> int:
        """Seed a skill with the newest records, and count them. A live market picks them up."""
        check_id(skill, "the skill")
        rows = [
            {"skill": skill, "record": record.model_dump_json(exclude_defaults=True)}
            for record in list(records)[-HISTORY_LIMIT:]
        ]
        if rows:
            with self._database.writing() as connection:
                connection.execute(insert(history), rows)
                connection.execute(_COUNT_SEEDING, {"skill": skill})
        return len(rows)

    def load(self, skill: str) -> StoredHistory:
        """The newest records that a learner uses."""
        newest = select(history.c.record).filter_by(skill=skill).order_by(history.c.id.desc())
        with self._database.reading() as connection:
            lines = list(connection.scalars(newest.limit(HISTORY_LIMIT)))
            state = connection.scalar(select(learners.c.memo).filter_by(skill=skill))
        return StoredHistory(lines[::-1], state)

    def trim(self, skill: str) -> None:
        """Delete the records that no learner would use."""
        ids = select(history.c.id).filter_by(skill=skill).order_by(history.c.id.desc())
        with self._database.writing() as connection:
            last_unused = connection.scalar(ids.offset(HISTORY_LIMIT).limit(1))
            if last_unused is not None:
                connection.execute(
                    delete(history).where(history.c.skill == skill, history.c.id <= last_unused)
                )
