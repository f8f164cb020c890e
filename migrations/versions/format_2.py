"""Catalog format 2: deleted versions, and numbers that a restore skips. Policies may also hold new rules."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.execute("UPDATE catalog_format SET version = 2")
    op.add_column("catalog_format", sa.Column("numbers_above", sa.Integer, nullable=False, server_default="0"))
    op.create_table(
        "deleted_versions",
        sa.Column("dataset", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("manifest_policy", sa.JSON, nullable=False),
        sa.Column("rules", sa.JSON, nullable=False),
        sa.Column("last_policy", sa.Integer, nullable=False),
        sa.Column("masking", sa.JSON, nullable=False),
        sa.Column("published_at", sa.DateTime),
        sa.Column("deleted_at", sa.DateTime, nullable=False),
    )
