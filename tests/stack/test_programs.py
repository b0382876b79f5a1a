"""Which servers `renewals up` runs."""

import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from domain.errors import Conflict
from tests.support.servers import running_servers
from worker.stack import programs
from worker.stack.postgres import Postgres


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A bare machine. What is installed on it only tells its version."""
    monkeypatch.setenv("PATH", str(tmp_path / "on-path/bin"))
    monkeypatch.setattr(programs, "_POSTGRES_PLACES", [f"{tmp_path}/[0-9]*/bin/postgres"[1:]])

    def install(place, says, name="postgres", beside=("bin/initdb", "lib/pg_trgm.so")):
        for file in (f"bin/{name}", *beside):
            path = tmp_path / place / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"#!/bin/sh\necho '{says}'\n")
            path.chmod(0o755)
        return tmp_path / place / "bin" / name

    return install


def test_new_data_gets_the_best_postgresql_that_is_recent_and_whole(install):
    install("14", "postgres (PostgreSQL) 14.9")
    install("17", "postgres (PostgreSQL) 17.2", beside=["bin/initdb"])
    assert programs.postgres_for_new_data().is_bundled
    install("15", "postgres (PostgreSQL) 15.1")
    newest = install("16", "postgres (PostgreSQL) 16.4 (Debian 16.4-1)")
    assert str(programs.postgres_for_new_data()) == f"16.4 ({newest})"
    chosen = install("on-path", "postgres (PostgreSQL) 15.3")
    assert programs.postgres_for_new_data().path == chosen


def test_old_data_keeps_its_postgresql_or_one_of_that_version(install):
    maker = install("an-environment", "postgres (PostgreSQL) 16.1")
    other = install("16", "postgres (PostgreSQL) 16.4")
    install("on-path", "postgres (PostgreSQL) 18.1")
    assert programs.postgres_that_made(18, "bundled", None).is_bundled
    assert programs.postgres_that_made(16, str(maker), None).path == maker
    maker.unlink()
    assert programs.postgres_that_made(16, str(maker), None).path == other
    other.unlink()
    with pytest.raises(Conflict, match="Install PostgreSQL 16"):
        programs.postgres_that_made(16, str(maker), None)


def test_an_installed_broker_is_used_if_it_is_recent(install):
    install("on-path", "Redis server v=6.2.14 sha=0:0", "redis-server")
    assert programs.broker().is_bundled
    recent = install("on-path", "Redis server v=7.0.15 sha=0:0", "redis-server")
    assert programs.broker().path == recent


def test_without_the_wheels_it_says_what_to_install(install, monkeypatch):
    monkeypatch.setattr(programs, "find_spec", lambda _: None)
    with pytest.raises(Conflict, match="or set RENEWALS_DATABASE_URL"):
        programs.postgres_for_new_data()
    with pytest.raises(Conflict, match="or set RENEWALS_BROKER_URL"):
        programs.broker()


def test_windows_gets_one_sentence():
    windows = "import sys; sys.platform = 'win32'; import worker.__main__"
    ran = subprocess.run([sys.executable, "-c", windows], capture_output=True, text=True)
    assert ran.returncode == 1
    assert ran.stderr == "renewal-worker does not run on Windows: use WSL 2 or Docker.\n"


@pytest.mark.servers
def test_a_bare_machine_runs_the_wheels_and_its_folder_keeps_them(monkeypatch):
    with monkeypatch.context() as bare:
        bare.setenv("PATH", "")
        bare.setattr(programs, "_POSTGRES_PLACES", [])
        with running_servers() as servers:
            assert servers.postgres.program.is_bundled and servers.broker.program.is_bundled
            version = (servers.postgres.data / "PG_VERSION").read_text()
    Path("postgres").mkdir()  # As an earlier release left it, with no word of its maker.
    Path("postgres/PG_VERSION").write_text(version)
    again = Postgres(Path(), "a-password")
    again.clean_up()
    assert again.program.is_bundled


def test_the_server_notes_its_maker_and_knows_case_beyond_ascii(servers):
    assert (servers.postgres.data / "made-by").read_text() == servers.postgres.program.origin
    with psycopg.connect(servers.postgres.url()) as db:
        assert db.execute("SELECT lower('ÉЖ')").fetchone() == ("éж",)
