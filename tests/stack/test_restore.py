"""The runbook's restore, by a dump and by a copy of the data folder, with each gateway."""

import csv
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tasks.operating import brake
from tests.support import billing as it
from tests.support.processes import warm_renewals
from tests.support.servers import Servers, postgres_tool
from tests.support.stripe import Stripe
from tests.support.waiting import wait_for
from tests.support.world import World
from worker.cli.up import notice_a_copy
from worker.stack.children import stop_all
from worker.stack.folder import DataFolder
from worker.stack.postgres import Postgres

COLUMNS = ("EntitlementId", "PeriodStartsAtUtc", "PeriodEndsAtUtc", "Amount", "Currency")


class ByDump:
    def __init__(self, servers, template, billing):
        self.servers, self.billing = servers, billing
        self.original = servers.database(template)
        self.url = self.original.__enter__()

    def running(self):
        return closing(World(self.servers, self.url, self.billing))

    def back_up(self):
        subprocess.check_call([postgres_tool("pg_dump"), "-Fc", "-f", "backup", self.url])

    @contextmanager
    def restored(self):
        self.original.__exit__(None, None, None)
        with self.servers.database() as self.url:
            restore = [postgres_tool("pg_restore"), "--no-owner", "-d", self.url, "backup"]
            subprocess.check_call(restore)
            with self.running() as world:
                yield world


class ByFolder:
    """The embedded server, started as `renewals up` starts it."""

    def __init__(self, servers, template, billing):
        self.broker, self.billing = servers.broker, billing

    @contextmanager
    def running(self):
        folder = DataFolder(Path("data"))
        postgres = Postgres(folder.private, folder.secret("database-password"))
        postgres.child.on_line = lambda *_: None
        postgres.child.start()
        try:
            wait_for(postgres.is_ready, "PostgreSQL")
            servers = Servers(postgres, self.broker, folder.path)
            with closing(World(servers, postgres.url(), self.billing)) as world:
                notice_a_copy(world.services, folder)
                yield world
        finally:
            stop_all([postgres.child])
            postgres.clean_up()
            folder.release()

    def back_up(self):
        subprocess.check_call(["cp", "-a", "data", "backup"])

    def restored(self):
        shutil.rmtree("data")
        subprocess.check_call(["cp", "-a", "backup", "data"])
        return self.running()


@pytest.mark.parametrize("gateway", [it.Billing, Stripe])
@pytest.mark.parametrize("way", [ByDump, ByFolder])
def test_afterwards_nobody_is_charged_twice_and_nobody_who_paid_is_expired(
    servers, template, way, gateway
):
    with it.running_billing(gateway) as billing:
        installation = way(servers, template, billing)
        with installation.running() as world:
            declined = world.grant(owner="declined", starts="2026-01-01")
            moved = world.grant(owner="moved", starts="2026-01-01")
            cancelled = world.grant(owner="cancelled", starts="2026-01-20")
            twice = world.grant(owner="twice", starts="2026-01-02")
            billing.will(*[it.declines(retryable=False)] * 2)
            world.run("2026-02-01")
        installation.back_up()

        with installation.running() as world:
            assert world.do(brake.current) is None  # A restart is no move.
            world.run("2026-02-03")
            world.retry(declined)
            world.retry(moved, "2026-02-06")
            for day in ("02-03", "02-06", "02-20"):
                world.run(f"2026-{day}")
            world.cancel(cancelled)
            world.run("2026-03-02")
            everyone = (declined, moved, cancelled, twice)
            lost = [world.periods(each) for each in everyone]
        assert [len(periods) for periods in lost] == [2, 1, 1, 2]

        with installation.restored() as world:
            calls, env = len(billing.calls), world.environment()
            world.run("2026-03-03")
            assert len(billing.calls) == calls
            assert "restored dump or a copy" in warm_renewals("status", env=env).stdout

            book = [] if gateway is Stripe else [write_book(billing)]
            assert warm_renewals("reconcile", *book, env=env).returncode == 1
            applied = warm_renewals("reconcile", *book, "--apply", env=env)
            assert applied.returncode == 0, applied.stdout + applied.stderr
            world.cancel(cancelled)
            world.do(brake.resume)
            world.run()
            assert [world.periods(each) for each in everyone] == lost
            assert {world.status(each) for each in everyone} == {"Active"}
            assert world.sql("SELECT FROM ledger WHERE entitlement_status = 'Expired'") == []

            world.run("2026-03-21")
            assert [len(world.periods(each)) for each in everyone] == [2, 2, 1, 2]
            assert (len(billing.charges), world.violations()) == (7, [])


def write_book(billing):
    with Path("book.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(billing.charges.values())
    return "book.csv"
