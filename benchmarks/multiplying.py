"""Fill a large database by copying real rows, which is many times quicker than importing."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sqlalchemy import Uuid

from persistence.schema.tables import metadata

_SHARED_IDS = ("policy_id", "row_version")


def multiply(world, times, tables):
    """Afterwards each row of these tables is there `times` times, each for another customer."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(_multiply_table, world, times), tables))
    world.sql("CHECKPOINT")


def _multiply_table(world, times, table):
    columns = [column for column in metadata.tables[table].c if not column.identity]
    world.sql(
        f"""SET LOCAL session_replication_role = replica; -- No foreign key is checked.
            INSERT INTO {table} ({", ".join(column.name for column in columns)})
            SELECT copies.* FROM {table}, LATERAL (
                       SELECT {", ".join(map(_in_a_copy, columns))}
                         FROM generate_series(2, {times:d}) AS copy OFFSET 0) AS copies"""
    )
    with world.services.engine.connect() as db:
        db.exec_driver_sql(f"VACUUM ANALYZE {table}")  # As autovacuum does in a database in use.


def _in_a_copy(column):
    name = column.name
    if isinstance(column.type, Uuid) and name not in _SHARED_IDS:
        # Only its random end changes, so the copies of a row stay together in an index.
        return f"CAST(left(CAST({name} AS text), 28) || lpad(to_hex(copy), 8, '0') AS uuid)"
    if name in ("owner_id", "external_reference"):
        return f"copy || '-' || {name}"
    return name
