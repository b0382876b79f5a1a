"""Behind PgBouncer in transaction mode, reached by a unix socket."""

import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import text

from persistence.connection import link
from tests.database.test_set_ups import ODD_STYLES, OWNER, set_up
from tests.stack.test_other_servers import PGBOUNCER, accepts
from tests.support.processes import running
from tests.support.waiting import wait_for
from tests.support.world import World


@pytest.mark.skipif(not PGBOUNCER or sys.platform != "linux", reason="PgBouncer is not installed")
def test_odd_styles_and_slow_statements_work_behind_a_pooler(servers, billing, monkeypatch):
    with set_up(servers, OWNER + ODD_STYLES) as (url, _), tempfile.TemporaryDirectory() as sockets:
        Path(sockets).chmod(0o777)
        server = psycopg.conninfo.conninfo_to_dict(url.partition("?")[0])
        target = psycopg.conninfo.make_conninfo(**server)
        Path("pgbouncer.ini").write_text(
            f"[databases]\npooled = {target}\n"
            f"[pgbouncer]\nunix_socket_dir = {sockets}\nauth_type = any\n"
            "pool_mode = transaction\nserver_round_robin = 1\n"
        )
        pooled = f"postgresql://app@/pooled?host={sockets}&port=6432"
        not_root = ["--user", "daemon"] if os.geteuid() == 0 else []
        with running(PGBOUNCER, *not_root, "pgbouncer.ini", env={}):
            wait_for(lambda: accepts(pooled), "PgBouncer")
            with closing(World(servers, pooled, billing)) as world:
                world.grant()
                world.run("2026-02-05")
                assert world.sql("SELECT count(*) FROM periods") == [(2,)]
                monkeypatch.setattr(link, "SILENCE_SECONDS", 0.5)
                slow = text("SELECT interval '1 day', chr(26085) FROM pg_sleep(1.5)")
                day, word = world.do(lambda work: work.db.execute(slow).one())
                assert (day.days, word) == (1, "日")
