"""Store format 1."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "tasks",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("consumer", sa.Text, nullable=False),
        sa.Column("skill", sa.Text, nullable=False),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("submitted_at", sa.Double, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
        sa.Column("stage", sa.Integer, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("winner", sa.Text),
        sa.Column("spent", sa.BigInteger, nullable=False),
        sa.Column("hold", sa.BigInteger, nullable=False),
        sa.Column("elapsed", sa.Double),
        sa.Column("predicted_success", sa.Double),
        sa.Column("predicted_spend", sa.Double),
        sa.Column("predicted_elapsed", sa.Double),
        sa.Column("state", sa.Text),
    )
    op.create_index("tasks_by_time", "tasks", ["submitted_at", "key", "status"])
    op.create_index("tasks_by_skill", "tasks", ["skill", "submitted_at", "key", "status"])
    op.create_index("tasks_by_stage", "tasks", ["stage", "updated_at"])
    op.create_table(
        "payloads",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("payload", sa.Text, nullable=False),
    )
    op.create_table(
        "postings",
        sa.Column("id", serial, primary_key=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("reference", sa.Text, nullable=False),
        sa.Column("side", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("counterparty", sa.Text, nullable=False),
        sa.Column("amount", sa.BigInteger, nullable=False),
        sa.Column("task", sa.Text),
        sa.Column("note", sa.Text),
        sa.UniqueConstraint("reference", "side", name="postings_once"),
    )
    op.create_index("postings_by_account", "postings", ["account", "id"])
    op.create_table(
        "balances",
        sa.Column("account", sa.Text, primary_key=True),
        sa.Column("amount", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "auctioneers",
        sa.Column("holder", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
        sa.Column("roster", sa.Text),
    )
    op.create_table(
        "leases",
        sa.Column("skill", sa.Text, primary_key=True),
        sa.Column("holder", sa.Text),
        sa.Column("epoch", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "history",
        sa.Column("id", serial, primary_key=True),
        sa.Column("skill", sa.Text, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
    )
    op.create_index("history_by_skill", "history", ["skill", "id"])
    op.create_table(
        "learners",
        sa.Column("skill", sa.Text, primary_key=True),
        sa.Column("memo", sa.Text),
        sa.Column("seeded", sa.Integer, nullable=False),
    )
    op.create_table(
        "scores",
        sa.Column("skill", sa.Text, primary_key=True),
        sa.Column("provider", sa.Text, primary_key=True),
        sa.Column("hires", sa.BigInteger, nullable=False),
        sa.Column("wins", sa.BigInteger, nullable=False),
        sa.Column("failures", sa.BigInteger, nullable=False),
        sa.Column("earned", sa.BigInteger, nullable=False),
    )
