"""Release 0.4.0. Its SQL is in the folder 0004, one file for each topic, run in order."""

from pathlib import Path

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for part in sorted(Path(__file__).with_name("0004").glob("*.sql")):
        op.get_bind().exec_driver_sql(part.read_text(encoding="utf-8"))
