"""Catalog format 2. The tables are those of format 1, but policies may hold rules that its readers do not know."""

from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.execute("UPDATE catalog_format SET version = 2")
