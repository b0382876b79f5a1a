"""A standby and base backups for PostgreSQL, and a replica with a Sentinel for the broker."""

import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import redis

from tests.support.servers import postgres_tool
from tests.support.waiting import wait_for
from worker.stack.children import Child, stop_all
from worker.stack.ports import LOOPBACK, free_port
from worker.stack.postgres import Postgres
from worker.stack.valkey import Valkey

MASTER = "renewals"


def crash(postgres):
    """Its backends have process groups of their own."""
    processes = [postmaster := psutil.Process(postgres.child.pid), *postmaster.children()]
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _start(server):
    server.child.on_line = lambda *_: None
    server.child.start()
    wait_for(server.is_ready, f"the new {server.child.name}")


def _ask(postgres, query):
    with psycopg.connect(postgres.url(), autocommit=True) as db:
        return db.execute(query).fetchall()


class Standby:
    """The two servers keep their ports and change roles. `servers.postgres` is the primary."""

    def __init__(self, servers):
        self._servers, self._made = servers, []
        self._build(free_port())

    def url(self):
        other = f",{LOOPBACK}:{self._standby.port}/postgres?target_session_attrs=read-write"
        return self._servers.postgres.url().removesuffix("/postgres") + other

    def crash_the_primary(self):
        """From now on the standby is `servers.postgres`, though it cannot write yet."""
        self._old, self._servers.postgres = self._servers.postgres, self._standby
        crash(self._old)
        self._old.child.kill()

    def promote(self):
        assert _ask(self._standby, "SELECT pg_promote()") == [(True,)]
        shutil.rmtree(self._old.data)
        self._build(self._old.port)

    def back_up(self):
        folder = self._copy()
        (folder / "postgres" / "postgresql.auto.conf").write_text("")  # It will have no standby.
        return folder

    def restore(self, backup):
        """The backup starts at the primary's address, and gets a new standby."""
        primary, standby = self._servers.postgres, self._standby
        for lost in (standby, primary):
            crash(lost)
            lost.child.kill()
            shutil.rmtree(lost.data, ignore_errors=True)
        self._servers.postgres = self._start_from(backup, primary.port)
        self._build(standby.port)

    def close(self):
        stop_all([each.child for each in self._made])
        for each in self._made:
            each.clean_up()

    def _copy(self, *options):
        primary = self._servers.postgres
        folder = Path(tempfile.mkdtemp(dir=self._servers.folder))
        data = folder / "postgres"
        options += ("--checkpoint=fast", "--no-sync", "--no-manifest", f"--pgdata={data}")
        subprocess.run(
            [postgres_tool("pg_basebackup"), f"--dbname={primary.url()}", *options], check=True
        )
        if uid := primary.child.uid:
            for path in (data, *data.rglob("*")):
                os.chown(path, uid, uid)
        return folder

    def _start_from(self, folder, port):
        server = Postgres(folder, _password(self._servers.postgres))
        self._made.append(server)
        server.port = port
        server.child.argv += [f"--port={port}", "--wal_retrieve_retry_interval=100ms"]
        _start(server)
        return server

    def _build(self, port):
        primary = self._servers.postgres
        copy = self._copy("--write-recovery-conf", "--create-slot", "--slot=standby")
        self._standby = self._start_from(copy, port)
        # After the copy, so that the standby will wait for nobody once it is promoted.
        self._servers.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        self._servers.sql("SELECT pg_reload_conf()")
        in_step = "SELECT FROM pg_stat_replication WHERE sync_state = 'sync'"
        wait_for(lambda: _ask(primary, f"{in_step} AND state = 'streaming'"), "the standby")


def _password(server):
    return server.url().partition("@")[0].rpartition(":")[2]


class Sentinel:
    """`servers.broker` is the master. Only `fail_over` replaces it: other faults are waited out."""

    def __init__(self, servers):
        self._servers, self._made = servers, []
        self._password, self._port = _password(servers.broker), free_port()
        self._binary = servers.broker.child.argv[0]
        config = servers.folder / "sentinel.conf"
        config.write_text(f"bind {LOOPBACK}\nport {self._port}\n")
        self.child = Child("sentinel", [self._binary, config, "--sentinel"], cwd=servers.folder)
        self._client = redis.Redis(LOOPBACK, self._port, socket_timeout=30)
        _start(self)
        self._watch()

    def url(self):
        return f"sentinel://:{self._password}@{LOOPBACK}:{self._port}/0?master_name={MASTER}"

    def is_ready(self):
        with suppress(redis.RedisError):
            return self._client.ping()
        return False

    def add_a_replica(self):
        folder = Path(tempfile.mkdtemp(dir=self._servers.folder))
        self._replica = Valkey(folder, self._password)
        self._made.append(self._replica)
        _start(self._replica)
        with self._servers.redis() as master, redis.Redis.from_url(self._replica.url()) as replica:
            master.config_set("repl-diskless-sync-delay", 0)
            replica.config_set("masterauth", self._password)
            replica.replicaof(LOOPBACK, self._servers.broker.port)
            wait_for(lambda: replica.info()["master_link_status"] == "up", "the replica")
        self._client.sentinel_reset(MASTER)  # Or it would look for replicas only in 10 s.

        def is_known():
            replicas = self._client.sentinel_slaves(MASTER)
            return any(each["master-link-status"] == "ok" for each in replicas)

        wait_for(is_known, "Sentinel to find the replica")

    def fail_over(self):
        self._set("down-after-milliseconds", 1000)
        self._servers.broker.child.kill()
        wait_for(
            lambda: self._client.sentinel_master(MASTER)["port"] == self._replica.port,
            "Sentinel to promote the replica",
            timeout=120,
        )
        self._servers.broker = self._replica
        self._client.sentinel_remove(MASTER)  # It forgets the old master, whose port is free.
        self._watch()

    def close(self):
        self._client.close()
        stop_all([self.child, *(each.child for each in self._made)])

    def _watch(self):
        self._client.sentinel_monitor(MASTER, LOOPBACK, self._servers.broker.port, 1)
        self._set("auth-pass", self._password)
        self._set("down-after-milliseconds", 600_000)
        self._set("failover-timeout", 10_000)

    def _set(self, option, value):
        self._client.sentinel_set(MASTER, option, value)
