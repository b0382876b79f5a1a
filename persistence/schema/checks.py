"""What a PostgreSQL server must offer. Each problem is one sentence that holds its fix."""

from collections.abc import Iterator

from sqlalchemy import Connection, text

from persistence.connection.database import POOL_SIZE, READ_ONLY, is_behind_a_pooler
from persistence.connection.revision import APPLICATION_NAME, earlier_releases
from persistence.schema.tables import installation

OLDEST_VERSION = 15
SHORTEST_TIMEOUT_MS = 5000
OWN_SCHEMA = (
    "give renewal-worker its own database, or its own schema with "
    "`CREATE SCHEMA renewals AUTHORIZATION {role}; ALTER ROLE {role} SET search_path = renewals`."
)

# Found by a name that no other application is likely to have, unlike `users`.
_INSTALLED_IN = text("""
    SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
     WHERE pg_class.oid = to_regclass('one_open_operation')
""")
_TRIGRAMS = text("""
    SELECT extnamespace::regnamespace::text, has_schema_privilege(extnamespace, 'USAGE')
      FROM pg_extension WHERE extname = 'pg_trgm'
""")
_OWNED_SCHEMA = text("""
    SELECT min(quote_ident(nspname)) FROM pg_namespace
     WHERE pg_get_userbyid(nspowner) = current_user AND nspname !~ '^pg_'
""")
_CLOSED_TABLES = text("""
    SELECT DISTINCT name
      FROM unnest(CAST(:tables AS text[])) AS name,
           unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege
     WHERE NOT has_table_privilege(to_regclass(name), privilege) ORDER BY name
""")
# `reset_val` is the role's own value, whatever this transaction has set.
_SHORT_TIMEOUTS = text("""
    SELECT name, reset_val FROM pg_settings
     WHERE CASE WHEN name IN ('statement_timeout', 'transaction_timeout')
                THEN reset_val::int BETWEEN 1 AND :shortest - 1 END
""")
_OTHER_PROCESSES = text("""
    SELECT count(DISTINCT (client_addr, application_name)) FROM pg_stat_activity
     WHERE starts_with(application_name, :ours) AND datname = current_database()
       AND usename = session_user AND application_name <> current_setting('application_name')
""")
_TIGHTEST_LIMIT = text("""
    SELECT allowed, name FROM pg_roles, pg_database, LATERAL (VALUES
        (current_setting('max_connections')::int
         - current_setting('superuser_reserved_connections')::int
         - coalesce(current_setting('reserved_connections', true)::int, 0), 'max_connections'),
        (rolconnlimit, 'the role''s CONNECTION LIMIT'),
        (datconnlimit, 'the database''s CONNECTION LIMIT')
    ) AS limits (allowed, name)
     WHERE rolname = session_user AND datname = current_database() AND allowed >= 0
     ORDER BY allowed LIMIT 1
""")


def problems(db: Connection) -> Iterator[str]:
    """Changes nothing, and works before the first migration too."""
    if db.scalar(text("SHOW transaction_read_only")) == "on":
        yield READ_ONLY
    yield from obstacles_to_installing(db)
    if schema := installed_in(db):
        yield from _table_privileges(db, schema)
        yield from earlier_releases(db)
    for name, milliseconds in db.execute(_SHORT_TIMEOUTS, {"shortest": SHORTEST_TIMEOUT_MS}):
        yield (
            f"A {name} of {milliseconds} ms is too short for a batch of renewals: "
            f"run `ALTER ROLE {role(db)} SET {name} = '60s'`."
        )


def too_few_connections(db: Connection, planned_processes: int) -> Iterator[str]:
    """For the processes that are connected now, or for those planned if they are more."""
    if is_behind_a_pooler(db):  # Its pool decides how many reach the server.
        return
    connected = db.scalar(_OTHER_PROCESSES, {"ours": f"{APPLICATION_NAME} pid "})
    processes = max(connected, planned_processes)
    allowed, limit = db.execute(_TIGHTEST_LIMIT).one()
    if processes * POOL_SIZE > allowed:
        whose = "that are connected" if connected == processes else "of a worker and an API here"
        yield (
            f"The {processes} processes {whose} can hold {processes * POOL_SIZE} database "
            f"connections, but {limit} leaves them {allowed}: raise it, lower "
            "RENEWALS_CONCURRENCY or the API's --processes, or use PgBouncer."
        )


def obstacles_to_installing(db: Connection) -> Iterator[str]:
    version = int(db.scalar(text("SHOW server_version_num"))) // 10_000
    if version < OLDEST_VERSION:
        yield f"PostgreSQL {version} is too old: upgrade it to {OLDEST_VERSION} or later."
    encoding = db.scalar(text("SHOW server_encoding"))
    if encoding != "UTF8":
        yield (
            f"The database's encoding is {encoding}, which cannot handle every name: use one made "
            "with `CREATE DATABASE renewals ENCODING 'UTF8' TEMPLATE template0`."
        )
    if not installed_in(db):
        yield from _right_to_create(db)
        yield from _trigrams(db)


def installed_in(db: Connection) -> str | None:
    """The schema on the search path that holds our tables."""
    schema: str | None = db.scalar(_INSTALLED_IN)
    return schema


def role(db: Connection) -> str:
    return str(db.scalar(text("SELECT quote_ident(current_user)")))


def _right_to_create(db: Connection) -> Iterator[str]:
    if db.scalar(text("SELECT has_schema_privilege(current_schema(), 'CREATE')")):
        return
    name = role(db)
    if owned := db.scalar(_OWNED_SCHEMA):
        fix = f"run `ALTER ROLE {name} SET search_path = {owned}`."
    else:
        fix = OWN_SCHEMA.format(role=name)
    yield f"The role {name} may not create tables in the first schema of its search path: {fix}"


def _trigrams(db: Connection) -> Iterator[str]:
    if installed := db.execute(_TRIGRAMS).first():
        schema, is_usable = installed
        if not is_usable:
            yield (
                f"The extension pg_trgm is in a schema that this role may not use: "
                f"run `GRANT USAGE ON SCHEMA {schema} TO {role(db)}`."
            )
    elif not db.scalar(text("SELECT true FROM pg_available_extensions WHERE name = 'pg_trgm'")):
        yield "The server lacks the extension pg_trgm: install PostgreSQL's contrib package."
    elif not db.scalar(text("SELECT has_database_privilege(current_database(), 'CREATE')")):
        yield (
            "This role may not add the extension pg_trgm: "
            "have the database's owner run `CREATE EXTENSION pg_trgm` in it."
        )


def _table_privileges(db: Connection, schema: str) -> Iterator[str]:
    if closed := db.scalars(_CLOSED_TABLES, {"tables": list(installation.metadata.tables)}).all():
        quoted = db.dialect.identifier_preparer.quote(schema)
        yield (
            f"This role may not read and write {', '.join(closed)}: run `GRANT SELECT, INSERT, "
            f"UPDATE, DELETE ON ALL TABLES IN SCHEMA {quoted} TO {role(db)}`."
        )
