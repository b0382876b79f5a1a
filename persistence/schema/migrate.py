"""Bring a database to the schema of this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from psycopg import errors
from sqlalchemy import Connection, exc, func, select, text

from domain.errors import Conflict
from persistence.connection.database import first_line, is_forbidden
from persistence.connection.revision import REVISION
from persistence.schema import checks

_MIGRATION_LOCK = 0x72656E6577  # Any number; two migrations must not interleave.
_NAME_IS_TAKEN = (errors.DuplicateTable, errors.DuplicateObject, errors.DuplicateFunction)

# A limit that suits a renewal would cut short the rewriting of a large table.
_LIFT_TIMEOUTS = text("""
    SELECT set_config(name, '0', true) FROM pg_settings
     WHERE name IN ('transaction_timeout', 'idle_in_transaction_session_timeout', 'lock_timeout')
""")
# New tables go beside the old ones, and pg_trgm is found wherever it was installed.
_SET_SEARCH_PATH = text("""
    SELECT set_config('search_path', concat_ws(', ', quote_ident(:schema), (
        SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_trgm'
    )), true)
""")
_HAS_VERSION_TABLE = text("SELECT to_regclass(quote_ident(:schema) || '.alembic_version')::text")


def alembic_config(db: Connection) -> Config:
    config = Config(attributes={"connection": db})
    location = str(Path(__file__).parents[1] / "migrations")
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def upgrade(db: Connection) -> bool:
    """Returns whether the database was new."""
    db.execute(text("SET LOCAL statement_timeout = 0"))
    db.execute(_LIFT_TIMEOUTS)
    db.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    role, is_new = checks.role(db), _known_revision(db) is None
    schema = checks.installed_in(db) or db.scalar(select(func.current_schema()))
    if is_new:
        if obstacles := list(checks.obstacles_to_installing(db)):
            raise Conflict("unfit_database", "\n".join(obstacles))
        if db.scalar(_HAS_VERSION_TABLE, {"schema": schema}):
            raise _shared_schema('table "alembic_version" already exists', role)
    db.execute(_SET_SEARCH_PATH, {"schema": schema})
    try:
        command.upgrade(alembic_config(db), "head")
    except exc.DBAPIError as error:
        if isinstance(error.orig, _NAME_IS_TAKEN):
            raise _shared_schema(first_line(error), role) from error
        if is_forbidden(error):
            message = (
                f"The role {role} may not migrate ({first_line(error)}): "
                "run `renewals migrate` as the role that owns the schema and its tables."
            )
            raise Conflict("unfit_database", message) from error
        raise
    return is_new


def _shared_schema(clash: str, role: str) -> Conflict:
    fix = checks.OWN_SCHEMA.format(role=role)
    return Conflict("unknown_schema", f"Another application uses this schema ({clash}): {fix}")


def require_current(db: Connection) -> None:
    if _known_revision(db) != REVISION:
        raise Conflict("not_migrated", "The database is not migrated. Run `renewals migrate`.")


def _known_revision(db: Connection) -> str | None:
    schema = checks.installed_in(db)
    if schema is None:  # Any alembic_version in sight is another application's.
        return None
    context = MigrationContext.configure(db, opts={"version_table_schema": schema})
    revision = context.get_current_revision()
    scripts = ScriptDirectory.from_config(alembic_config(db)).walk_revisions()
    if revision is not None and revision not in {script.revision for script in scripts}:
        raise Conflict(
            "unknown_schema",
            f"The database is at revision {revision!r}, which this release does not know. "
            "Upgrade renewal-worker or, if another application uses it, give ours its own.",
        )
    return revision
