"""A restore that PostgreSQL cannot tell from a restart."""

import os
import subprocess
from contextlib import closing, contextmanager
from dataclasses import replace

from sqlalchemy import make_url

from domain import commands
from persistence.connection.database import open_engine
from tasks.operating import brake
from tasks.renewing.renew import renew
from tests.support.servers import postgres_tool, running_servers
from tests.support.waiting import wait_for
from tests.support.world import CATALOG, World
from worker.stack.children import stop_all
from worker.stack.postgres import Postgres

DAILY = """
[plans.daily]
name = "Daily"
model = "cloud"
policy = "each"
term = "P1D"
price = { amount = "1.00", currency = "EUR" }
"""


def back_up(servers, folder):
    options = ["--checkpoint=fast", "--no-sync", "--no-manifest", f"--pgdata={folder}/postgres"]
    source = f"--dbname={servers.postgres.url()}"
    subprocess.run([postgres_tool("pg_basebackup"), source, *options], check=True)
    if uid := servers.postgres.child.uid:
        for path in folder.rglob("*"):
            os.chown(path, uid, uid)


@contextmanager
def moved_to(world, servers, folder):
    """The same broker and billing system, on a server started from the backup."""
    before = world.services
    postgres = Postgres(folder, make_url(servers.postgres.url()).password)
    postgres.child.on_line = lambda *_: None
    postgres.child.argv += ["--fsync=off"]
    postgres.child.start()
    world.services = replace(before, engine=open_engine(postgres.url()))
    try:
        wait_for(postgres.is_ready, "the restored server")
        yield
    finally:
        world.services.engine.dispose()
        world.services = before
        stop_all([postgres.child])
        postgres.clean_up()


def test_only_a_backup_that_is_behind_brakes_and_it_charges_nothing_twice(billing, tmp_path):
    with (
        running_servers(options=["--fsync=off"]) as servers,
        closing(World(servers, servers.postgres.url(), billing)) as world,
    ):
        world.apply(CATALOG + DAILY)
        returning, daily = world.grant(), world.grant("daily", "2026-02-03", "cus-2")
        world.run("2026-02-03")
        back_up(servers, tmp_path / "old")
        world.cancel(returning)
        world.change(returning, commands.uncancel)
        world.run("2026-02-05")
        lost = [world.periods(each) for each in (returning, daily)]
        assert len(billing.charges) == len(billing.calls) == 3
        back_up(servers, tmp_path / "whole")

        with moved_to(world, servers, tmp_path / "whole"):
            world.run()
            assert world.do(brake.current) is None

        with moved_to(world, servers, tmp_path / "old"):
            world.at("2026-02-05")
            (early,) = renew(world.services, [world.operation(daily).id])  # Ahead of any scan.
            world.run()
            assert (early.result, len(billing.calls)) == ("skipped", 3)
            assert "behind the mark" in world.do(brake.current).reason

            world.do(brake.resume)  # Without reconciling, so only the keys protect.
            world.run()
            assert [world.periods(each) for each in (returning, daily)] == lost
            assert (len(billing.calls), len(billing.charges)) == (6, 3)
            assert (world.do(brake.current), world.violations()) == (None, [])
