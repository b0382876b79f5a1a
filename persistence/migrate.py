"""Bring a database to the schema of this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from domain.errors import Conflict

_MIGRATION_LOCK = 0x72656E6577  # Any number; two migrations must not interleave.


def alembic_config(db: Connection) -> Config:
    config = Config(attributes={"connection": db})
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def upgrade(db: Connection) -> bool:
    """Returns whether the database was new."""
    db.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    revision = _known_revision(db)
    command.upgrade(alembic_config(db), "head")
    return revision is None


def require_current(db: Connection) -> None:
    if _known_revision(db) != ScriptDirectory.from_config(alembic_config(db)).get_current_head():
        raise Conflict("not_migrated", "The database is not migrated. Run `renewals migrate`.")


def _known_revision(db: Connection) -> str | None:
    revision = MigrationContext.configure(db).get_current_revision()
    scripts = ScriptDirectory.from_config(alembic_config(db)).walk_revisions()
    if revision is not None and revision not in {script.revision for script in scripts}:
        raise Conflict(
            "unknown_schema",
            f"The database is at revision {revision!r}, which this release does not know. "
            "Upgrade renewal-worker or, if another application uses it, give ours its own.",
        )
    return revision
