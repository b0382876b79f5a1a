"""How long `renewals migrate` takes on a large database of each earlier release."""

import time
from pathlib import Path

from alembic import command

from persistence.connection.database import open_engine
from persistence.schema.migrate import alembic_config
from tests.support.processes import renewals


def upgrade(stage, options):
    for revision in ("0001", "0002", "0003"):
        _upgrade_from(revision, stage, options)


def _upgrade_from(revision, stage, options):
    with stage.servers.database() as url:
        engine = open_engine(url)
        with engine.execution_options(isolation_level="READ COMMITTED").begin() as db:
            command.upgrade(alembic_config(db), "0001")
            db.exec_driver_sql(
                f"CREATE TEMPORARY VIEW numbers AS SELECT generate_series(1, {options.stored:d}) n"
            )
            db.exec_driver_sql(Path(__file__).with_suffix(".sql").read_text())
            command.upgrade(alembic_config(db), revision)
        with engine.connect() as db:
            db.exec_driver_sql("VACUUM FULL")  # No spare room, so that all growth shows.
            db.exec_driver_sql("VACUUM ANALYZE")  # As autovacuum has done in a database in use.
            db.exec_driver_sql("CHECKPOINT")
        before = _gigabytes(engine)
        env = {"RENEWALS_DATABASE_URL": url}
        started = time.monotonic()
        migrated = renewals("migrate", env=env)
        took = time.monotonic() - started
        assert migrated.returncode == 0, migrated.stderr
        print(f"Migration of {options.stored:,} entitlements from {revision}: {took:.1f} s")
        print(f"Database: {before:.2f} GB before, {_gigabytes(engine):.2f} GB after", flush=True)
        engine.dispose()
        verified = renewals("verify", env=env)
        assert verified.returncode == 0, verified.stdout[:2000] + verified.stderr


def _gigabytes(engine):
    with engine.connect() as db:
        return db.exec_driver_sql("SELECT pg_database_size(current_database())").scalar() / 1e9
