"""Servers that stop taking writes, and links that stop answering."""

import os
import signal
from dataclasses import replace

import psycopg
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import text

from persistence.connection import link
from persistence.connection.database import Unavailable, direct, open_engine
from tests.support.web import web_of
from worker.stack.ports import free_port


def scalar(world, query):
    return world.services.transact(lambda work: work.db.scalar(text(query)), patience=0)


def test_a_read_only_server_is_not_ready_and_work_resumes_after_it(world, servers):
    world.grant()
    api, name = TestClient(web_of(world)), world.services.engine.url.database
    assert api.get("/readyz").status_code == 200
    servers.sql(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    world.sql("SET default_transaction_read_only = on")  # The pooled connection too.
    assert [api.get("/readyz").status_code for _ in range(2)] == [503, 503]
    with pytest.raises(Unavailable, match="read-only"):
        scalar(world, "SELECT 1")
    servers.sql(f"ALTER DATABASE {name} RESET default_transaction_read_only")
    assert api.get("/readyz").status_code == 200
    world.run("2026-02-05")
    assert scalar(world, "SELECT count(*) FROM periods") == 2


def test_a_connection_that_refuses_a_direct_write_is_not_kept(world):
    with world.services.engine.connect() as db:
        db.execute(text("SET default_transaction_read_only = on"))
        with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
            direct(db, "UPDATE installation SET demo = demo")
    assert scalar(world, "SHOW transaction_read_only") == "off"


def test_the_host_that_answers_is_used(world, servers):
    url = servers.postgres.url(world.services.engine.url.database)
    engine = open_engine(url.replace("@", f"@127.0.0.1:{free_port()},"))
    assert replace(world.services, engine=engine).transact(lambda work: work.now).year == 2020
    engine.dispose()


def test_a_silent_connection_is_given_up_though_tcp_still_answers(world, monkeypatch):
    monkeypatch.setattr(link, "SILENCE_SECONDS", 0.5)
    frozen = scalar(world, "SELECT pg_backend_pid()")
    os.kill(frozen, signal.SIGSTOP)
    try:
        with pytest.raises(Unavailable, match="no answer"):
            scalar(world, "SELECT 1")
        assert scalar(world, "SELECT pg_backend_pid()") != frozen
    finally:
        os.kill(frozen, signal.SIGCONT)


def test_a_slow_statement_is_not_mistaken_for_silence(world, monkeypatch):
    monkeypatch.setattr(link, "SILENCE_SECONDS", 0.5)
    assert scalar(world, "SELECT 1 FROM pg_sleep(1.5)") == 1
