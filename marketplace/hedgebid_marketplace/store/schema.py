"""The tables. A change here needs a migration; a test compares the two."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

# A task's stage. One that is set aside could not be read or written, and has the status below.
OPEN, CLOSED, FORGOTTEN, SET_ASIDE = 0, 1, 2, 3
UNREADABLE = "unreadable"

metadata = MetaData()
_Serial = BigInteger().with_variant(Integer, "sqlite")


def _partial(name: str, condition: str, *columns: str) -> Index:
    """An index that costs the other rows nothing."""
    return Index(name, *columns, sqlite_where=text(condition), postgresql_where=text(condition))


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
    Column("chain", Text),
    # A small payload and small results are here, which saves a commit the pages of two tables.
    Column("payload", Text),
    Column("results", Text),  # JSON, by provider
    Column("fault", Text),  # why it was set aside
    # These two hold all that a search reads, so that it never touches the wide rows.
    Index("tasks_by_time", "submitted_at", "key", "status"),
    Index("tasks_by_skill", "skill", "submitted_at", "key", "status"),
    Index("tasks_by_stage", "stage", "updated_at", "skill"),
    _partial("tasks_by_chain", "chain IS NOT NULL", "chain", "consumer"),
    _partial("tasks_holding", "hold > 0 AND stage = 0", "consumer", "hold", "stage"),
)

# Large ones are apart, since SQLite rewrites a whole row on each update. Gone when a task ends.
payloads = Table(
    "payloads",
    metadata,
    Column("key", Text, primary_key=True),
    Column("payload", Text, nullable=False),
)

# Large results, each written once. Only the winner's outlasts the task.
results = Table(
    "results",
    metadata,
    Column("key", Text, primary_key=True),
    Column("provider", Text, primary_key=True),
    Column("encoding", Text, nullable=False),
    Column("data", LargeBinary, nullable=False),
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
    Column("load", Text),  # JSON: each skill's tasks waiting, hires running, and places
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

# What operators did. One that an auctioneer must carry out is pending until it has `done_at`.
actions = Table(
    "actions",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("at", Double, nullable=False),
    Column("who", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("skill", Text, nullable=False),  # empty for every skill
    Column("target", Text, nullable=False),  # a task's key, a provider, or empty for the skill
    Column("seconds", Double),
    Column("why", Text, nullable=False),
    Column("done_at", Double),
    _partial("actions_pending", "done_at IS NULL", "id"),
)

pauses = Table(
    "pauses",
    metadata,
    Column("skill", Text, primary_key=True),  # empty for every skill of the provider
    Column("provider", Text, primary_key=True),  # empty for the skill itself
    Column("action", BigInteger, nullable=False),
)

# Closed tasks that are not in the rollups yet. A commit pays no more for the charts.
tallies = Table(
    "tallies",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("skill", Text, nullable=False),
    Column("submitted_at", Double, nullable=False),
    Column("tally", Text, nullable=False),
)

# Sums over the tasks that were submitted in `width` seconds from `start`. Width 0 is all time.
rollups = Table(
    "rollups",
    metadata,
    Column("width", Integer, primary_key=True, autoincrement=False),
    Column("skill", Text, primary_key=True),  # empty for all skills together
    Column("start", BigInteger, primary_key=True, autoincrement=False),
    Column("tasks", BigInteger, nullable=False),
    Column("sums", Text, nullable=False),  # JSON
    Column("times", Text, nullable=False),  # a packed histogram of the times to a result
)
