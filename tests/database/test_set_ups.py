"""Roles, schemas, encodings and settings that differ from the embedded server's."""

import json
import secrets
from contextlib import closing, contextmanager
from datetime import timedelta

import psycopg
import pytest
from sqlalchemy import text

from domain.errors import Conflict, Invalid
from persistence.connection.database_url import connection_parameters
from tasks.operating.installation import database_problems, migrate_database, require_migrated
from tasks.runtime.isolation import isolating
from tasks.runtime.services import TimedOut
from tasks.runtime.settings import Settings
from tests.support.world import World
from worker.cli import reports
from worker.wiring import connect

TRIGRAMS = "CREATE EXTENSION pg_trgm;"
OWNER = "ALTER DATABASE {name} OWNER TO {name};"
SCHEMA = "CREATE SCHEMA mine AUTHORIZATION {name};"
PATH = "ALTER ROLE {name} SET search_path = mine, public;"
ELSEWHERE = "CREATE SCHEMA ext; CREATE EXTENSION pg_trgm SCHEMA ext;"
THEIR_VERSION = "CREATE TABLE alembic_version AS SELECT '0001' AS version_num;"
ODD_STYLES = """
    ALTER DATABASE {name} SET DateStyle = German;
    ALTER DATABASE {name} SET IntervalStyle = iso_8601;
    ALTER ROLE {name} SET TimeZone = 'Asia/Kathmandu';
    ALTER ROLE {name} SET client_encoding = LATIN1;
    ALTER ROLE {name} SET extra_float_digits = -10;
"""


@contextmanager
def set_up(servers, statements, encoding="UTF8"):
    """A database and a plain role, after an administrator has run `statements`."""
    name = f"app_{secrets.token_hex(4)}"
    servers.sql(f"CREATE ROLE {name} LOGIN PASSWORD 'pw'")
    options = f"TEMPLATE template0 ENCODING '{encoding}' LOCALE_PROVIDER libc LOCALE 'C'"
    servers.sql(f"CREATE DATABASE {name} {options}")
    with psycopg.connect(servers.postgres.url(name), autocommit=True) as db:
        db.execute(statements.format(name=name))
    url = f"postgresql://{name}:pw@127.0.0.1:{servers.postgres.port}/{name}?pgbouncer=true"
    services = connect(Settings(database_url=url))
    yield url, services
    services.engine.dispose()
    servers.sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.mark.parametrize(
    "statements",
    [
        OWNER + ODD_STYLES,
        OWNER + ELSEWHERE + "GRANT USAGE ON SCHEMA ext TO {name}",
        TRIGRAMS + SCHEMA + PATH + THEIR_VERSION + "CREATE TABLE users ()",
    ],
    ids=["odd styles", "pg_trgm off the path", "a schema beside another application"],
)
def test_an_unusual_set_up_migrates_and_renews(servers, billing, statements):
    with set_up(servers, statements) as (url, services):
        assert database_problems(services) == []
        with closing(World(servers, url, billing)) as world:
            world.grant()
            world.run("2026-02-05")
            assert world.sql("SELECT count(*) FROM periods") == [(2,)]
            values = text("SELECT interval '90 minutes', 1 / 3::float8, chr(26085)")
            read = world.do(lambda work: work.db.execute(values).one())
            assert read == (timedelta(minutes=90), 1 / 3, "日")
        require_migrated(services)
        assert database_problems(services) == []


@pytest.mark.parametrize(
    ("statements", "encoding", "fix"),
    [
        (TRIGRAMS, "UTF8", "CREATE SCHEMA renewals"),
        (TRIGRAMS + SCHEMA, "UTF8", "SET search_path = mine"),
        (SCHEMA + PATH, "UTF8", "CREATE EXTENSION pg_trgm"),
        (OWNER + ELSEWHERE, "UTF8", "GRANT USAGE ON SCHEMA ext"),
        (OWNER + "CREATE TABLE users ()", "UTF8", '"users".*own schema'),
        (OWNER + "CREATE TYPE role AS ENUM ()", "UTF8", '"role".*own schema'),
        (OWNER + THEIR_VERSION, "UTF8", '"alembic_version".*own schema'),
        (OWNER, "SQL_ASCII", "SQL_ASCII.*ENCODING 'UTF8'"),
        (OWNER, "LATIN1", "LATIN1.*ENCODING 'UTF8'"),
    ],
)
def test_an_unfit_set_up_gets_one_line_with_the_fix(servers, statements, encoding, fix):
    with set_up(servers, statements, encoding) as (_, services):
        with pytest.raises(Conflict, match=fix) as refused:
            migrate_database(services, sandbox=False)
        assert "\n" not in str(refused.value)


def test_a_statement_timeout_is_named_and_its_batch_is_halved(servers):
    limit = "ALTER ROLE {name} SET statement_timeout = '500ms'"
    with set_up(servers, OWNER + limit) as (_, services):
        migrate_database(services, sandbox=False)
        (problem,) = database_problems(services)
        assert "statement_timeout of 500 ms" in problem

        def step(ids, work):
            work.db.execute(text(f"SELECT pg_sleep({9 if 'slow' in ids else 0})"))
            return list(ids)

        with pytest.raises(TimedOut, match="Raise the role's statement_timeout"):
            services.transact(lambda work: step(["slow"], work), patience=0)
        assert list(isolating(services, ["slow", "quick"], step, patience=0)) == ["quick"]


def test_a_missing_privilege_is_named(servers):
    with set_up(servers, OWNER) as (_, services):
        migrate_database(services, sandbox=False)
        revoke = text("REVOKE INSERT ON ledger FROM current_user")
        services.transact(lambda work: work.db.execute(revoke))
        (problem,) = database_problems(services)
        assert "ledger: run `GRANT" in problem


def test_a_status_that_crashes_is_critical(cli, monkeypatch):
    monkeypatch.setattr(reports, "check_health", lambda _: 1 / 0)
    ran = cli("status", "--json")
    assert (ran.code, json.loads(ran.out.splitlines()[-1])["status"]) == (2, "critical")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://u:p%2Fw@h1:5432,h2:5433/db?sslmode=require",
        "postgres://[::1]:5432,[::2]:5433/db",
        "postgresql://u@%2Fvar%2Frun%2Fpostgresql/db",
        "postgresql:///db?host=/var/run/postgresql&port=5433",
        "postgresql://h/db?options=-c%20search_path%3Dmine",
    ],
)
def test_a_url_means_what_it_means_to_libpq(url):
    assert connection_parameters(url) == psycopg.conninfo.conninfo_to_dict(url)


@pytest.mark.parametrize(
    "rest",
    ["a/hunter2@h/db", "1/hunter2@h/db", "1?hunter2@h/db", "hunter2", "hunter2@h/db?sslmod=x"],
)
def test_a_wrong_url_is_refused_without_showing_the_password(rest):
    with pytest.raises(Invalid, match="RENEWALS_DATABASE_URL") as refused:
        connection_parameters(f"postgresql://user:{rest}")
    assert "hunter2" not in str(refused.value)
