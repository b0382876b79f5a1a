import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from domain.errors import Conflict
from persistence.connection.database import Unavailable, open_engine
from persistence.connection.revision import REVISION
from persistence.schema.tables import metadata
from tasks.operating.installation import migrate_database, require_migrated

# What PostgreSQL itself says of each part. Unlike `alembic check`, it covers CHECKs and predicates.
DESCRIPTION = """
    WITH ours AS (SELECT * FROM pg_class WHERE relnamespace = 'public'::regnamespace
                     AND relname NOT LIKE 'alembic%')
    SELECT concat_ws(' ', table_name, column_name, udt_name, is_nullable,
                     column_default, is_identity)
      FROM information_schema.columns JOIN ours ON relname = table_name AND table_schema = 'public'
    UNION SELECT concat_ws(' ', conname, pg_get_constraintdef(c.oid))
      FROM pg_constraint AS c JOIN ours ON ours.oid = conrelid
    UNION SELECT concat_ws(' ', relname, reloptions, pg_get_indexdef(oid)) FROM ours
    UNION SELECT concat_ws(' ', enumtypid::regtype, enumsortorder, enumlabel) FROM pg_enum
"""


def test_the_migrations_build_the_declared_tables(world, servers):
    with servers.database() as url:
        engine = open_engine(url)
        with engine.begin() as db:
            db.execute(text("CREATE EXTENSION pg_trgm"))
            db.execute(text(world.sql("SELECT pg_get_functiondef('ids_in'::regproc)")[0][0]))
            metadata.create_all(db)
            declared = set(db.scalars(text(DESCRIPTION)))
        engine.dispose()
    assert {line for (line,) in world.sql(DESCRIPTION)} == declared


@pytest.mark.parametrize(
    ("write", "refusal"),
    [
        ("UPDATE operations SET status = 'Pending', run_at = now()", "one_open_operation"),
        ("UPDATE periods SET number = 1", "periods_pkey"),
        ("UPDATE periods SET ends_at = starts_at", "period_is_not_empty"),
        ("UPDATE balances SET balance = -1", "balance_is_not_negative"),
        ("UPDATE balances SET balance = 'NaN'", "balance_is_not_negative"),
        (
            "UPDATE operations SET status = 'Failed' WHERE status = 'Pending'",
            "status_has_its_fields",
        ),
        ("UPDATE charges SET state = 'Unknown'", "answered_has_its_time"),
        (
            "INSERT INTO charges SELECT (json_populate_record(c, '{\"number\": 2}')).*"
            " FROM charges AS c",
            "one_charge_may_take_money",
        ),
        ("UPDATE ledger SET quantity = 0", "append-only"),
        ("DELETE FROM ledger", "append-only"),
        ("TRUNCATE ledger", "append-only"),
        ("TRUNCATE entitlements CASCADE", "append-only"),
        ("UPDATE policies SET document = '{}'", "append-only"),
        ("UPDATE installation SET sandbox = false", "only_a_sandbox_freezes"),
    ],
)
def test_the_schema_refuses_the_impossible(world, write, refusal):
    world.grant()
    world.run("2026-02-05")
    with pytest.raises(IntegrityError, match=refusal):
        world.sql(write)


def test_migrating_again_keeps_the_data(world):
    entitlement = world.grant()
    before = world.subscription(entitlement)
    migrate_database(world.services, sandbox=False)
    assert world.subscription(entitlement) == before


def test_a_database_from_a_later_release_is_refused(world):
    world.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="Upgrade renewal-worker"):
        require_migrated(world.services)
    with pytest.raises(Unavailable, match="Upgrade renewal-worker"):
        world.grant()
    world.sql("UPDATE alembic_version SET version_num = :ours", ours=REVISION)
