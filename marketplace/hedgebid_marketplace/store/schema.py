"""The tables. A change here needs a migration; a test compares the two."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

# A task's stage.
OPEN, CLOSED, FORGOTTEN = 0, 1, 2

metadata = MetaData()
_Serial = BigInteger().with_variant(Integer, "sqlite")

tasks = Table(
    "tasks",
    metadata,
    Column("key", Text, primary_key=True),
    Column("consumer", Text, nullable=False),
    Column("skill", Text, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("submitted_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    Column("stage", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("winner", Text),
    Column("spent", BigInteger, nullable=False),
    Column("hold", BigInteger, nullable=False),  # what it may yet spend of a deposit
    Column("elapsed", Double),
    Column("predicted_success", Double),
    Column("predicted_spend", Double),
    Column("predicted_elapsed", Double),
    Column("state", Text),  # the state machine's, as JSON; null once forgotten
    # These two hold all that a search reads, so that it never touches the wide rows.
    Index("tasks_by_time", "submitted_at", "key", "status"),
    Index("tasks_by_skill", "skill", "submitted_at", "key", "status"),
    Index("tasks_by_stage", "stage", "updated_at"),
)

# Apart, since SQLite rewrites a whole row on each update. Deleted when the task ends.
payloads = Table(
    "payloads",
    metadata,
    Column("key", Text, primary_key=True),
    Column("payload", Text, nullable=False),
)

# Each transfer is a debit and a credit with one reference, which can therefore be paid only once.
postings = Table(
    "postings",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("at", Double, nullable=False),
    Column("reference", Text, nullable=False),
    Column("side", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("account", Text, nullable=False),
    Column("counterparty", Text, nullable=False),
    Column("amount", BigInteger, nullable=False),
    Column("task", Text),
    Column("note", Text),
    UniqueConstraint("reference", "side", name="postings_once"),
    Index("postings_by_account", "account", "id"),
)

balances = Table(
    "balances",
    metadata,
    Column("account", Text, primary_key=True),
    Column("amount", BigInteger, nullable=False),
)

auctioneers = Table(
    "auctioneers",
    metadata,
    Column("holder", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("expires_at", Double, nullable=False),
    Column("roster", Text),  # JSON: the names of each skill's live providers
)

# A lease holds while its holder's row in `auctioneers` has not expired.
leases = Table(
    "leases",
    metadata,
    Column("skill", Text, primary_key=True),
    Column("holder", Text),
    Column("epoch", BigInteger, nullable=False),
)

history = Table(
    "history",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("skill", Text, nullable=False),
    Column("record", Text, nullable=False),
    Index("history_by_skill", "skill", "id"),
)

learners = Table(
    "learners",
    metadata,
    Column("skill", Text, primary_key=True),
    Column("memo", Text),
    Column("seeded", Integer, nullable=False),  # counts seedings, so that the holder reloads
)

scores = Table(
    "scores",
    metadata,
    Column("skill", Text, primary_key=True),
    Column("provider", Text, primary_key=True),
    Column("hires", BigInteger, nullable=False),
    Column("wins", BigInteger, nullable=False),
    Column("failures", BigInteger, nullable=False),
    Column("earned", BigInteger, nullable=False),
)
