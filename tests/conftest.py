import gc
import os
import sys
from dataclasses import dataclass
from functools import cache

import pytest
import structlog
from hypothesis import settings as hypothesis

from tasks.operating.installation import migrate_database
from tasks.runtime.settings import Settings
from tests.support.billing import running_billing
from tests.support.reuse import ReusedDatabase
from tests.support.servers import running_servers
from worker.cli import commands, shared
from worker.cli.main import main
from worker.wiring import connect

LONGEST_FIRST = ("tests/chaos/", "tests/upgrade/", "tests/stack/", "tests/client/")

hypothesis.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.load_profile("seeded")

# A developer's own settings must never lead a test to their database.
for name in [name for name in os.environ if name.startswith("RENEWALS_")]:
    del os.environ[name]


def pytest_configure(config):
    gc.set_threshold(50_000)  # As `renewals` does.
    # The default draws each traceback with all its variables, which takes seconds.
    structlog.dev.ConsoleRenderer.get_active().exception_formatter = structlog.dev.plain_traceback
    config.addinivalue_line("markers", "servers: needs a server; `make test-rules` leaves it out")


def pytest_itemcollected(item):
    """A test that starts a server without these fixtures carries the mark itself."""
    if {"servers", "billing"} & set(item.fixturenames):
        item.add_marker("servers")
    if item.nodeid.startswith("tests/upgrade/"):  # So that one process fills the old databases.
        item.add_marker(pytest.mark.xdist_group("upgrade"))


def pytest_collection_modifyitems(items):
    """The long ones start first, so that the run does not end with a wait for them."""

    def rank(item):
        ranks = (n for n, start in enumerate(LONGEST_FIRST) if item.nodeid.startswith(start))
        return next(ranks, len(LONGEST_FIRST))

    items.sort(key=rank)


def pytest_collection_finish():
    gc.freeze()  # Or each full collection goes through all that has been imported.


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def servers():
    # Autovacuum would give a reused database statistics, and so other plans, at a random moment.
    unsafe = ("--fsync=off", "--full_page_writes=off", "--wal_init_zero=off")
    with running_servers(options=["--autovacuum=off", "--shared_buffers=64MB", *unsafe]) as started:
        yield started


@pytest.fixture(scope="session")
def template(servers):
    """A migrated sandbox, to clone."""
    with servers.database() as url:
        services = connect(Settings(database_url=url))
        migrate_database(services, sandbox=True)
        services.engine.dispose()
        yield url.rpartition("/")[2]


@pytest.fixture
def billing():
    with running_billing() as started:
        yield started


@pytest.fixture(scope="session")
def _database(servers, template):
    with ReusedDatabase(servers, template) as database:
        yield database


@pytest.fixture
def world(_database, billing):
    with _database.world(billing) as world:
        yield world
        assert world.breaks_the_rules or world.violations() == []


_commands_built_once = cache(commands.commands_of)


@dataclass
class Ran:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(world, monkeypatch, capsys):
    """Runs `renewals` in this process, against the world."""
    monkeypatch.setattr(commands, "commands_of", _commands_built_once)
    monkeypatch.setattr(shared, "services", lambda: world.services)
    monkeypatch.setattr(shared, "configure_logs", lambda _: structlog.reset_defaults())

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["renewals", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        return Ran(int(ended.value.code or 0), *capsys.readouterr())

    return run
