"""Several statements in one round trip."""

import psycopg
import pytest

from persistence.connection import pipeline
from persistence.connection.database import direct, open_engine, pipelined

PREPARED = "SELECT count(*) FROM pg_prepared_statements WHERE statement = %(statement)s"


@pytest.fixture
def db(servers):
    engine = open_engine(servers.postgres.url())
    with engine.connect() as db:
        yield db
    engine.dispose()


def test_each_statement_sees_what_the_one_before_it_did(db):
    statements = ["SELECT set_config('a.b', %(word)s, false)", "SELECT current_setting('a.b')"]
    assert pipelined(db, statements, {"word": "it's 100%(s)s $1"}) == [("it's 100%(s)s $1",)]


def test_a_direct_connection_keeps_its_prepared_statements_through_a_rollback(db):
    db.begin()
    pipelined(db, ["BEGIN", "SELECT 7"])
    db.rollback()
    assert direct(db, "SELECT 7") == [(7,)]
    assert direct(db, PREPARED, {"statement": "SELECT 7"}) == [(1,)]


def test_the_first_error_is_raised_and_the_statements_after_it_still_work_later(db):
    with pytest.raises(psycopg.errors.DivisionByZero):
        pipelined(db, ["SELECT 1 / %(by)s", "SELECT 8"], {"by": 0})
    assert pipelined(db, ["SELECT 1 / %(by)s", "SELECT 8"], {"by": 1}) == [(8,)]


def test_text_is_never_cut_at_a_nul(db):
    with pytest.raises(psycopg.DataError):
        direct(db, "SELECT CAST(%(word)s AS text)", {"word": "a\0b"})
    assert direct(db, "SELECT 1") == [(1,)]


def test_the_server_keeps_only_so_many_plans(db, monkeypatch):
    monkeypatch.setattr(pipeline, "_MOST_PREPARED", 5)
    for number in (*range(20), 0):
        assert direct(db, f"SELECT {number}") == [(number,)]
    assert direct(db, "SELECT count(*) <= 6 FROM pg_prepared_statements") == [(True,)]


def test_a_server_that_hangs_up_is_heard_out(db):
    with pytest.raises(psycopg.errors.AdminShutdown):
        pipelined(db, ["SELECT pg_terminate_backend(pg_backend_pid())", "SELECT 1"])


def test_a_read_on_a_lost_connection_is_repeated_without_a_traceback(world, servers, caplog):
    world.services.look(lambda db: direct(db, "SELECT 1"))
    servers.cut_connections()
    assert world.services.look(lambda db: direct(db, "SELECT 1")) == [(1,)]
    assert caplog.messages == []
