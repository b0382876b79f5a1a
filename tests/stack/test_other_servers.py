"""End to end on servers that `renewals up` did not start."""

import os
import shutil
from pathlib import Path

import psycopg
import pytest

from tests.stack.conftest import up
from tests.support.processes import renewals, running
from tests.support.servers import running_servers
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")


def accepts(url):
    try:
        psycopg.connect(url).close()
    except psycopg.OperationalError:
        return False
    return True


@pytest.mark.skipif(not PGBOUNCER, reason="pgbouncer is not installed")
@pytest.mark.servers
def test_the_demo_runs_behind_pgbouncer_in_transaction_mode(tmp_path):
    with running_servers() as servers:
        direct, port = psycopg.conninfo.conninfo_to_dict(servers.postgres.url()), free_port()
        pooled = f"postgres://renewals@127.0.0.1:{port}/postgres"
        Path("pgbouncer.ini").write_text(
            f"[databases]\npostgres = {psycopg.conninfo.make_conninfo(**direct)}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n"
            "server_round_robin = 1\n"
        )
        not_root = ["--user", "daemon"] if os.geteuid() == 0 else []
        env = {"RENEWALS_DATABASE_URL": pooled, "RENEWALS_BROKER_URL": servers.broker.url()}
        with running(PGBOUNCER, *not_root, "pgbouncer.ini", env={}):
            wait_for(lambda: accepts(pooled), "PgBouncer")
            with up("--demo", folder=tmp_path, env=env) as stack:
                stack.says("completed: paid until", times=9)
                answers = [stack.api.get("/ledger", params={"Search": "sub"}) for _ in range(20)]
                assert {answer.status_code for answer in answers} == {200}
                assert "prepared statement" not in (tmp_path / "private/log").read_text()
            assert renewals("verify", env=env).returncode == 0
    assert not (tmp_path / "private/postgres").exists()
